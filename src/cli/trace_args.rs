//! The flags of every command that reads traces, and the reading itself.

use std::collections::HashSet;
use std::io;
use std::path::PathBuf;

use anyhow::anyhow;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressStyle};
use jiff::tz::TimeZone;

use super::Usage;
use crate::formats::fields::timestamp::{self, DateOrder};
use crate::formats::payloads::Decoder;
use crate::formats::traces::recording::{Recorder, Recording};
use crate::formats::traces::{self, Options, Receiver, Report, TimeFormat, TraceError};
use crate::model::MAX_ID_BYTES;

/// A folder may hold thousands of files with skipped rows. Only so many get a line of their own.
const FILES_NAMED: u64 = 10;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading traces", about = None, long_about = None)]
pub struct TraceArgs {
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
    /// Take every row as a fix of this one device
    #[arg(long, value_name = "ID", conflicts_with = "id_column", value_parser = device_id)]
    device_id: Option<String>,
    /// How to read a date like 03/04/2026: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", value_parser = date_order)]
    date_order: Option<DateOrder>,
    /// How times are written, if they are not recognised: unix, excel or a strftime pattern
    #[arg(long, value_name = "FORMAT")]
    time_format: Option<TimeFormat>,
    /// The zone of times that name none, like Europe/Zurich or -05:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = timestamp::zone)]
    time_zone: Option<TimeZone>,
    /// The encoding of files that are not Unicode, like windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

impl TraceArgs {
    /// Reads every file, and sorts the fixes by arrival. `-` is standard input.
    pub fn load(&self, files: &[PathBuf], decoder: &Decoder) -> anyhow::Result<Recording> {
        let mut recorder = Recorder::default();
        self.stream(files, decoder, true, &mut |arrival, fix| {
            recorder.add(arrival, fix);
            Ok(())
        })?;
        Ok(recorder.finish())
    }

    /// Hands over the fixes in the order of the files. Assumptions and skipped rows go to standard error.
    pub fn stream(
        &self,
        files: &[PathBuf],
        decoder: &Decoder,
        show_progress: bool,
        receiver: Receiver,
    ) -> anyhow::Result<()> {
        let sources = traces::find_files(files)?;
        let bytes = sources.iter().map(|source| source.bytes).sum();
        let progress = if show_progress && bytes > 0 {
            ProgressBar::new(bytes)
        } else {
            ProgressBar::hidden()
        };
        progress.set_style(ProgressStyle::with_template(
            "reading {wide_bar} {bytes}/{total_bytes} {eta}",
        )?);
        let (options, mut remarks) = (self.options(), Remarks::default());
        let outcome = sources.iter().try_for_each(|source| {
            let name = source.name();
            let report = (source.open().map_err(TraceError::from))
                .and_then(|file| {
                    traces::read(
                        source,
                        progress.wrap_read(file),
                        &options,
                        decoder,
                        &mut *receiver,
                    )
                })
                .map_err(|error| match error {
                    TraceError::Flag(_) | TraceError::DateOrder(_) => {
                        Usage(format!("{name}: {error}")).into()
                    }
                    TraceError::Unreadable(_) => anyhow!("{name}: {error}"),
                    TraceError::Output(error) => {
                        anyhow::Error::new(error).context("cannot write the fixes")
                    }
                })?;
            remarks
                .add(&name, report)
                .iter()
                .for_each(|remark| progress.suspend(|| say(remark)));
            Ok(())
        });
        progress.finish_and_clear();
        if remarks.files_with_skips > 1 {
            say(&format!(
                "skipped {} rows in all, in {} files",
                remarks.skipped, remarks.files_with_skips
            ));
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
        }
    }
}

/// Unlike `eprintln!`, this does not panic where standard error is closed.
fn say(remark: &str) {
    let _ = io::Write::write_all(&mut io::stderr(), format!("{remark}\n").as_bytes());
}

#[derive(Default)]
struct Remarks {
    noted: HashSet<String>,
    skipped: u64,
    files_with_skips: u64,
}

impl Remarks {
    /// The lines to print about one file. Each assumption is stated once, for the first file that needs it.
    fn add(&mut self, name: &str, report: Report) -> Vec<String> {
        let fresh = report
            .notes
            .into_iter()
            .filter(|note| self.noted.insert(note.clone()));
        let mut lines: Vec<_> = fresh.map(|note| format!("note: {name}: {note}")).collect();
        match report.first_skipped {
            Some((line, cause)) => {
                self.skipped += report.skipped;
                self.files_with_skips += 1;
                let (skipped, rows) = (report.skipped, report.skipped + report.fixes);
                if self.files_with_skips <= FILES_NAMED {
                    lines.push(format!(
                        "warning: {name}: skipped {skipped} of {rows} rows; the first is line {line}: {cause}"
                    ));
                }
            }
            None if report.fixes == 0 => lines.push(format!("warning: {name}: it holds no fixes")),
            None => {}
        }
        lines
    }
}

fn device_id(id: &str) -> Result<String, String> {
    (1..=MAX_ID_BYTES)
        .contains(&id.len())
        .then(|| id.to_owned())
        .ok_or(format!("give 1 to {MAX_ID_BYTES} bytes"))
}

fn date_order(name: &str) -> Result<DateOrder, &'static str> {
    match name.to_ascii_lowercase().as_str() {
        "dmy" => Ok(DateOrder::Dmy),
        "mdy" => Ok(DateOrder::Mdy),
        "ymd" => Ok(DateOrder::Ymd),
        _ => Err("give dmy (day first), mdy (month first) or ymd (year first)"),
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or(
        "give a name such as utf-8, utf-16le, windows-1250, windows-1251, gbk, shift_jis or euc-kr",
    )
}
