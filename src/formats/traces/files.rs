//! From paths to text: folders, gzip, encodings and line ends.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::TraceError;
use crate::formats::fields::header::among;
use crate::formats::fields::text::{FileError, unreadable, wide_encoding};
use crate::model::MAX_ID_BYTES;

/// How much of a file is looked at to understand it.
const HEAD_BYTES: usize = 128 << 10;
/// How far the look goes while dates remain ambiguous.
const MAX_HEAD_BYTES: usize = 64 << 20;
const MAX_FOLDER_DEPTH: usize = 8;
const EXTENSIONS: &str = "csv tsv tab gpx jsonl ndjson json geojson plt";

/// A file to read, or standard input.
#[derive(Clone, Debug, PartialEq)]
pub struct TraceFile {
    pub path: PathBuf,
    /// The device of rows that name none.
    pub device: String,
    /// Zero where unknown.
    pub bytes: u64,
}

impl TraceFile {
    pub fn name(&self) -> String {
        if self.path == Path::new("-") {
            "standard input".to_owned()
        } else {
            self.path.display().to_string()
        }
    }

    pub fn open(&self) -> io::Result<Box<dyn Read>> {
        Ok(if self.path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(&self.path)?)
        })
    }
}

/// The files that `paths` name, with each folder's in the order of their names. `-` is standard input.
pub fn find_files(paths: &[PathBuf]) -> Result<Vec<TraceFile>, FileError> {
    let mut sources = Vec::new();
    for path in paths {
        if path == Path::new("-") {
            sources.push(TraceFile {
                path: path.clone(),
                device: "stdin".to_owned(),
                bytes: 0,
            });
            continue;
        }
        let before = sources.len();
        walk(path, 0, &mut sources)?;
        if sources.len() == before {
            let endings = EXTENSIONS.replace(' ', ", .");
            return Err(FileError::new(
                path,
                format!("no file in this folder ends in .{endings}: name the files"),
            ));
        }
    }
    keep_namesakes_apart(&mut sources);
    Ok(sources)
}

fn walk(path: &Path, depth: usize, sources: &mut Vec<TraceFile>) -> Result<(), FileError> {
    let failed = |error: io::Error| FileError::new(path, unreadable(&error));
    let metadata = fs::metadata(path).map_err(failed)?;
    if !metadata.is_dir() {
        let (stem, extension) = stem_and_extension(path);
        if depth == 0 || among(EXTENSIONS, &extension) {
            let mut device = geolife_user(path).unwrap_or(stem);
            device.truncate(device.floor_char_boundary(MAX_ID_BYTES));
            sources.push(TraceFile {
                path: path.to_owned(),
                device,
                bytes: metadata.len(),
            });
        }
    } else if depth < MAX_FOLDER_DEPTH {
        let entries =
            fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<PathBuf> = entries.map_err(failed)?;
        entries.retain(|entry| {
            entry
                .file_name()
                .is_some_and(|name| !name.as_encoded_bytes().starts_with(b"."))
        });
        entries.sort();
        entries
            .iter()
            .try_for_each(|entry| walk(entry, depth + 1, sources))?;
    }
    Ok(())
}

fn stem_and_extension(path: &Path) -> (String, String) {
    let name = path
        .file_name()
        .unwrap_or(path.as_os_str())
        .to_string_lossy();
    let name = name
        .strip_suffix(".gz")
        .filter(|rest| !rest.is_empty())
        .unwrap_or(&name);
    let (stem, extension) = name
        .rsplit_once('.')
        .filter(|(stem, _)| !stem.is_empty())
        .unwrap_or((name, ""));
    (stem.to_owned(), extension.to_ascii_lowercase())
}

/// GeoLife keeps a user's trips in `USER/Trajectory/*.plt`.
fn geolife_user(path: &Path) -> Option<String> {
    let folder = (stem_and_extension(path).1 == "plt").then(|| path.canonicalize().ok())??;
    let folder = folder.parent().filter(|folder| {
        folder
            .file_name()
            .is_some_and(|name| name.eq_ignore_ascii_case("trajectory"))
    })?;
    Some(folder.parent()?.file_name()?.to_string_lossy().into_owned())
}

/// `ann/track.gpx` and `bob/track.gpx` are two devices.
fn keep_namesakes_apart(sources: &mut [TraceFile]) {
    let mut folders: HashMap<String, Vec<PathBuf>> = HashMap::new();
    let folder = |source: &TraceFile| source.path.parent().unwrap_or(Path::new("")).to_owned();
    let mut by_stem: Vec<_> = sources
        .iter_mut()
        .filter(|source| geolife_user(&source.path).is_none())
        .collect();
    for source in &by_stem {
        folders
            .entry(source.device.clone())
            .or_default()
            .push(folder(source));
    }
    for source in &mut by_stem {
        let (own, all) = (folder(source), &folders[&source.device]);
        let shared = own
            .ancestors()
            .find(|above| all.iter().all(|other| other.starts_with(above)));
        let distinct = shared
            .and_then(|shared| own.strip_prefix(shared).ok())
            .unwrap_or(&own);
        let device = distinct.join(&source.device).to_string_lossy().into_owned();
        source.device = device
            [device.ceil_char_boundary(device.len().saturating_sub(MAX_ID_BYTES))..]
            .to_owned();
    }
}

/// A file's text, whose start can be looked at before it is read. Bytes that are not UTF-8 may remain.
pub struct Text<'a> {
    head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    ended: bool,
}

impl<'a> Text<'a> {
    pub fn open(
        bytes: impl Read + 'a,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self, TraceError> {
        let mut text = Self::new(bytes)?;
        if text.head.starts_with(&[0x1f, 0x8b]) {
            text = Self::new(MultiGzDecoder::new(text.into_reader(0)))?;
        }
        let wide = wide_encoding(&text.head)
            .map_err(|problem| TraceError::Unreadable(problem.to_owned()))?;
        if text.head.starts_with(b"\xef\xbb\xbf") {
            text.head.drain(..3);
        } else if let Some(encoding) = wide.or(encoding).or_else(|| declared_encoding(&text.head)) {
            let mut decoder = DecodeReaderBytesBuilder::new();
            text = Self::new(
                decoder
                    .encoding(Some(encoding))
                    .strip_bom(true)
                    .build(text.into_reader(0)),
            )?;
        }
        let lone_returns = text
            .head
            .windows(2)
            .filter(|pair| pair[0] == b'\r' && pair[1] != b'\n')
            .count();
        if lone_returns > memchr::memchr_iter(b'\n', &text.head).count() {
            text = Self::new(ReturnsAsNewlines(text.into_reader(0)))?;
        }
        if text
            .head
            .iter()
            .take(1024)
            .filter(|byte| matches!(byte, 1..9 | 14..26))
            .count()
            > 16
        {
            let problem =
                "this is not text: give CSV, JSON Lines, GPX or a capture, plain or gzipped";
            return Err(TraceError::Unreadable(problem.to_owned()));
        }
        Ok(text)
    }

    fn new(bytes: impl Read + 'a) -> io::Result<Self> {
        let mut text = Self {
            head: Vec::new(),
            rest: Box::new(bytes),
            ended: false,
        };
        text.look_further()?;
        Ok(text)
    }

    /// The start of the text, without a last line that is cut short unless that is the only one.
    pub fn head(&self) -> &[u8] {
        let end = memchr::memrchr(b'\n', &self.head).filter(|_| !self.ended);
        &self.head[..end.map_or(self.head.len(), |end| end + 1)]
    }

    /// Runs `study` on ever more of the text, for as long as it cannot tell the order of the dates.
    pub fn study<T>(
        &mut self,
        study: impl Fn(&[u8]) -> Result<T, TraceError>,
    ) -> Result<T, TraceError> {
        loop {
            match study(self.head()) {
                Err(TraceError::DateOrder(_))
                    if !self.ended && self.head.len() < MAX_HEAD_BYTES =>
                {
                    self.look_further()?
                }
                outcome => return outcome,
            }
        }
    }

    fn look_further(&mut self) -> io::Result<()> {
        let more = (self.head.len() * 7)
            .max(HEAD_BYTES)
            .min(MAX_HEAD_BYTES - self.head.len());
        self.ended = self
            .rest
            .by_ref()
            .take(more as u64)
            .read_to_end(&mut self.head)?
            < more;
        Ok(())
    }

    pub fn into_reader(self, offset: usize) -> impl BufRead + 'a {
        let mut head = Cursor::new(self.head);
        head.set_position(offset as u64);
        // A terminal would wait for a second end of input.
        head.chain(BufReader::with_capacity(
            64 << 10,
            self.rest.take(if self.ended { 0 } else { u64::MAX }),
        ))
    }
}

/// The encoding in an XML declaration, unless the text is UTF-8 whatever it declares.
fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let declaration = head
        .strip_prefix(b"<?xml")?
        .split(|byte| *byte == b'>')
        .next()?;
    let after = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    let label = after.split(|byte| matches!(byte, b'"' | b'\'')).nth(1)?;
    Encoding::for_label_no_replacement(label).filter(|encoding| encoding.output_encoding() != UTF_8)
}

/// For files whose lines end in a carriage return alone.
struct ReturnsAsNewlines<R>(R);

impl<R: Read> Read for ReturnsAsNewlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        buffer[..length]
            .iter_mut()
            .filter(|byte| **byte == b'\r')
            .for_each(|byte| *byte = b'\n');
        Ok(length)
    }
}
