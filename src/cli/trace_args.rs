//! The flags of every command that reads traces, and the reading itself.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::anyhow;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressStyle};
use jiff::tz::TimeZone;

use super::Usage;
use super::stderr::say;
use crate::formats::fields::coordinate::PairOrder;
use crate::formats::fields::timestamp::{self, DateOrder};
use crate::formats::payloads::Decoder;
use crate::formats::traces::recording::{Recorder, Recording};
use crate::formats::traces::{
    self, Options, Receiver, Report, SkippedRow, TimeFormat, TraceError, TraceFile,
};
use crate::model::MAX_ID_BYTES;

/// A folder may hold thousands of files with skipped rows. Only so many get a
/// line of their own.
const FILES_NAMED: u64 = 10;

// The arguments of the commands that read their files whole. This is no doc
// comment, which clap would take for the command's description.
#[derive(clap::Args)]
pub(super) struct RecordingArgs {
    /// Traces or captures; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    trace: TraceArgs,
}

impl RecordingArgs {
    /// Reads every file, and sorts the fixes by arrival.
    pub(super) fn load(&self, decoder: &Decoder) -> anyhow::Result<Recording> {
        let mut recorder = Recorder::default();
        self.stream(decoder, &mut |arrival, arrived| {
            recorder.add(arrival, arrived);
            Ok(())
        })?;
        Ok(recorder.finish())
    }

    /// Hands over the fixes in the order of the files, with a progress bar.
    pub(super) fn stream(&self, decoder: &Decoder, receiver: Receiver) -> anyhow::Result<()> {
        self.trace.stream(&self.files, decoder, true, receiver)
    }

    pub(super) fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading traces", about = None, long_about = None)]
pub(super) struct TraceArgs {
    /// The column that names the device, by its name or its number from 1
    #[arg(long, value_name = "COLUMN")]
    id_column: Option<String>,
    /// The column with the time
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// The column with the date, where the time's has only the time of day
    #[arg(long, value_name = "COLUMN")]
    date_column: Option<String>,
    /// The column with the latitude
    #[arg(long, value_name = "COLUMN")]
    lat_column: Option<String>,
    /// The column with the longitude
    #[arg(long, value_name = "COLUMN")]
    lon_column: Option<String>,
    /// The column with the accuracy in metres
    #[arg(long, value_name = "COLUMN")]
    accuracy_column: Option<String>,
    /// The order in a cell that holds both coordinates: lat-lon or lon-lat
    #[arg(long, value_name = "ORDER", value_parser = pair_order)]
    pair_order: Option<PairOrder>,
    /// Take every row as a fix of this one device
    #[arg(long, value_name = "ID", conflicts_with = "id_column", value_parser = device_id)]
    device_id: Option<String>,
    /// How to read a date like 03/04/2026: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", value_parser = date_order)]
    date_order: Option<DateOrder>,
    /// How times are written, if they are not recognised: unix, excel or a
    /// strftime pattern
    #[arg(long, value_name = "FORMAT")]
    time_format: Option<TimeFormat>,
    /// The zone of times that name none, like Europe/Zurich or -05:00 [default:
    /// UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = timestamp::zone)]
    time_zone: Option<TimeZone>,
    /// The encoding of files that are not Unicode, like windows-1251 or
    /// shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

impl TraceArgs {
    /// Hands over the fixes in the order of the files. Assumptions and skipped
    /// rows go to standard error.
    pub(super) fn stream(
        &self,
        paths: &[PathBuf],
        decoder: &Decoder,
        show_progress: bool,
        receiver: Receiver,
    ) -> anyhow::Result<()> {
        let files = traces::find_files(paths)?;
        let progress = progress_bar(&files, show_progress)?;
        let options = self.options();
        let mut read = |file: &TraceFile| {
            let bytes = progress.wrap_read(file.open()?);
            traces::read(file, bytes, &options, decoder, &mut *receiver)
        };

        let mut remarks = Remarks::default();
        let mut outcome = Ok(());
        for file in &files {
            match read(file) {
                Ok(report) => {
                    for remark in remarks.about_file(&file.name(), report) {
                        progress.suspend(|| say(&remark));
                    }
                }
                Err(error) => {
                    outcome = Err(command_error(&file.name(), error));
                    break;
                }
            }
        }
        progress.finish_and_clear();
        if let Some(total) = remarks.about_all_files() {
            say(&total);
        }
        outcome
    }

    fn options(&self) -> Options {
        let flags = self.clone();
        Options {
            id_column: flags.id_column,
            time_column: flags.time_column,
            date_column: flags.date_column,
            lat_column: flags.lat_column,
            lon_column: flags.lon_column,
            accuracy_column: flags.accuracy_column,
            device_id: flags.device_id,
            date_order: flags.date_order,
            time_format: flags.time_format,
            time_zone: flags.time_zone,
            encoding: flags.encoding,
            pair_order: flags.pair_order,
        }
    }
}

fn progress_bar(files: &[TraceFile], show: bool) -> anyhow::Result<ProgressBar> {
    let bytes = files.iter().map(|file| file.bytes).sum();
    if !show || bytes == 0 {
        return Ok(ProgressBar::hidden());
    }
    let style = ProgressStyle::with_template("reading {wide_bar} {bytes}/{total_bytes} {eta}")?;
    Ok(ProgressBar::new(bytes).with_style(style))
}

/// Adds the file's name. What a flag would mend becomes a [`Usage`] error.
fn command_error(name: &str, error: TraceError) -> anyhow::Error {
    match error {
        TraceError::Flag(_) | TraceError::DateOrder(_) => Usage(format!("{name}: {error}")).into(),
        TraceError::Unreadable(_) => anyhow!("{name}: {error}"),
        TraceError::Output(error) => anyhow::Error::new(error).context("cannot write the fixes"),
    }
}

/// Turns the files' reports into lines for standard error.
#[derive(Default)]
struct Remarks {
    stated_notes: HashSet<String>,
    skipped: u64,
    files_with_skips: u64,
}

impl Remarks {
    /// Each assumption is stated once, for the first file that needs it.
    fn about_file(&mut self, name: &str, report: Report) -> Vec<String> {
        let mut lines = Vec::new();
        for note in report.notes {
            if !self.stated_notes.contains(&note) {
                lines.push(format!("note: {name}: {note}"));
                self.stated_notes.insert(note);
            }
        }
        if let Some(SkippedRow { line, cause }) = report.first_skipped {
            let skipped = report.skipped;
            let rows = skipped + report.fixes;
            self.skipped += skipped;
            self.files_with_skips += 1;
            if self.files_with_skips <= FILES_NAMED {
                lines.push(format!(
                    "warning: {name}: skipped {skipped} of {rows} rows; \
                     the first is line {line}: {cause}"
                ));
            }
        } else if report.fixes == 0 {
            lines.push(format!("warning: {name}: it holds no fixes"));
        }
        lines
    }

    fn about_all_files(&self) -> Option<String> {
        let rows = self.skipped;
        let files = self.files_with_skips;
        (files > 1).then(|| format!("skipped {rows} rows in all, in {files} files"))
    }
}

fn device_id(id: &str) -> Result<String, String> {
    if !(1..=MAX_ID_BYTES).contains(&id.len()) {
        return Err(format!("give 1 to {MAX_ID_BYTES} bytes"));
    }
    Ok(id.to_owned())
}

fn date_order(name: &str) -> Result<DateOrder, &'static str> {
    match name.to_ascii_lowercase().as_str() {
        "dmy" => Ok(DateOrder::Dmy),
        "mdy" => Ok(DateOrder::Mdy),
        "ymd" => Ok(DateOrder::Ymd),
        _ => Err("give dmy (day first), mdy (month first) or ymd (year first)"),
    }
}

fn pair_order(name: &str) -> Result<PairOrder, &'static str> {
    match name {
        "lat-lon" => Ok(PairOrder::LatLon),
        "lon-lat" => Ok(PairOrder::LonLat),
        _ => Err("give lat-lon (latitude first) or lon-lat (longitude first)"),
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or(
        "give a name such as utf-8, utf-16le, windows-1250, windows-1251, gbk, shift_jis or euc-kr",
    )
}
