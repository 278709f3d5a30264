//! Text files in the encodings that editors and spreadsheets save.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The largest file that is read whole.
pub const MAX_TEXT_BYTES: u64 = 64 << 20;
/// How much of a user's text a message quotes.
const QUOTED_CHARACTERS: usize = 60;
/// What Western European text holds beside ASCII and the letters `À` to `ÿ`.
const WESTERN_SYMBOLS: &str = "\u{a0}°º€£§©®™²µ·«»¿¡–—‘’‚“”„…•ŒœŠšŽž";

pub const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// How a file begins, what it then is, and how to convert it.
const OTHER_FORMATS: [(&[u8], &str, &str); 3] = [
    (
        b"PAR1\x15",
        "Parquet",
        "convert it with duckdb -c \"COPY (FROM 'in.parquet') TO 'out.csv'\"",
    ),
    (
        b"SQLite format 3\0",
        "a GeoPackage or another SQLite database",
        "convert it with ogr2ogr -t_srs EPSG:4326 out.geojson in.gpkg",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an old Excel workbook, or one with a password",
        "save it as xlsx or CSV, without a password",
    ),
];

/// What is wrong with a file, and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{}", escaped(&format!("{}: {problem}", path.display())))]
pub struct FileError {
    path: PathBuf,
    problem: Box<dyn std::error::Error + Send + Sync>,
}

impl FileError {
    pub fn new(path: &Path, problem: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self {
            path: path.to_owned(),
            problem: problem.into(),
        }
    }
}

/// Why a file's bytes cannot be had as text.
#[derive(Debug, thiserror::Error)]
pub enum TextError {
    #[error("{}", explain(.0))]
    Io(io::Error),
    #[error("it is larger than {} MiB: split or simplify it", MAX_TEXT_BYTES >> 20)]
    TooLarge,
    #[error("this is a workbook or a ZIP archive: unpack it, or save it as text (CSV for a table)")]
    Archive,
    #[error("this is {name}, which is not read: {remedy}")]
    OtherFormat {
        name: &'static str,
        remedy: &'static str,
    },
    #[error("the encoding is UTF-32: save the file as UTF-8")]
    Utf32,
    #[error("line {line} is not in the UTF-8 encoding: save the file as UTF-8")]
    UnknownCodePage { line: usize },
}

fn explain(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file: check the path".to_owned(),
        io::ErrorKind::PermissionDenied => "permission denied: let this user read it".to_owned(),
        io::ErrorKind::IsADirectory => "this is a folder: name a file in it".to_owned(),
        _ => format!("it cannot be read ({error}): check that it is whole and undamaged"),
    }
}

/// Reads a file in UTF-8, UTF-16 or Windows-1252. The result has no byte-order
/// mark, and its lines end in `\n`.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let read = || {
        let file = File::open(path).map_err(TextError::Io)?;
        decode_text(path, &read_whole(file)?)
    };
    read().map_err(|problem| FileError::new(path, problem))
}

pub fn read_whole(source: impl Read) -> Result<Vec<u8>, TextError> {
    let mut bytes = Vec::new();
    source
        .take(MAX_TEXT_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(TextError::Io)?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(TextError::TooLarge);
    }
    Ok(bytes)
}

/// Decodes as [`read_text`] does. `path` is only for a warning.
pub fn decode_text(path: &Path, bytes: &[u8]) -> Result<String, TextError> {
    let text = match detect_utf16(bytes)?.or_else(|| declared_encoding(bytes)) {
        Some(encoding) => encoding.decode(bytes).0,
        None => decode_8_bit(path, bytes)?,
    };
    // DOS programs end a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Decodes UTF-8, or with a warning what looks like Windows-1252.
fn decode_8_bit<'a>(path: &Path, bytes: &'a [u8]) -> Result<Cow<'a, str>, TextError> {
    let valid_bytes = match str::from_utf8(bytes) {
        Ok(text) => return Ok(text.into()),
        Err(error) => error.valid_up_to(),
    };
    let line = 1 + memchr::memchr_iter(b'\n', &bytes[..valid_bytes]).count();
    let text = decode_mixed(bytes);
    if !looks_western(&text) {
        return Err(TextError::UnknownCodePage { line });
    }
    // The settings are read before logging is set up.
    eprintln!(
        "warning: {}: line {line} is not UTF-8, so it is read as Windows-1252: \
         if names look wrong, save it as UTF-8",
        escaped(&path.display().to_string())
    );
    Ok(text.into())
}

/// The variant of UTF-16 that the start of a file shows, if any. Binary formats
/// and UTF-32 are refused.
pub fn detect_utf16(start: &[u8]) -> Result<Option<&'static Encoding>, TextError> {
    if let Some((_, name, remedy)) = OTHER_FORMATS.iter().find(|it| start.starts_with(it.0)) {
        return Err(TextError::OtherFormat { name, remedy });
    }
    match start {
        _ if start.starts_with(ZIP_MAGIC) => Err(TextError::Archive),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err(TextError::Utf32),
        // Without a byte-order mark, ASCII shows by its zero bytes.
        [1..=255, 0, 1..=255, 0, ..] => Ok(Some(UTF_16LE)),
        [0, 1..=255, 0, 1..=255, ..] => Ok(Some(UTF_16BE)),
        _ => match Encoding::for_bom(start) {
            Some((encoding, _)) if encoding != UTF_8 => Ok(Some(encoding)),
            _ => Ok(None),
        },
    }
}

/// Decodes UTF-8, and reads each byte that is not UTF-8 as Windows-1252. The
/// result is owned exactly where there was such a byte.
#[inline]
pub fn utf8_or_western(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(decode_mixed(bytes)),
    }
}

#[cold]
fn decode_mixed(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        let (western, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
        text.push_str(chunk.valid());
        text.push_str(&western);
    }
    text
}

/// Whether Windows-1252 was the right guess. Another code page, read as
/// Windows-1252, gives long runs of accented letters and stray symbols.
fn looks_western(text: &str) -> bool {
    let is_usual = |c: char| matches!(c, 'À'..='ÿ') || WESTERN_SYMBOLS.contains(c);
    text.split(|c: char| c.is_ascii())
        .all(|run| run.chars().count() <= 2 && run.chars().all(is_usual))
}

/// A user's text, quoted and cut short for a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Text for a message, with no character that could end the line or steer a terminal.
pub fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' | '\u{a0}' => escaped.push(character),
            _ if character.is_alphanumeric() => escaped.push(character),
            _ => escaped.extend(character.escape_debug()),
        }
    }
    escaped
}

/// The encoding in an XML declaration. A claim of UTF-16 is passed over, since
/// the declaration itself has just been read as ASCII.
pub fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let opened = head.strip_prefix(b"<?xml")?;
    let declaration = opened.split(|byte| *byte == b'>').next()?;
    let attribute = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    let label = attribute
        .split(|byte| matches!(byte, b'"' | b'\''))
        .nth(1)?;
    Encoding::for_label_no_replacement(label).filter(|encoding| encoding.output_encoding() != UTF_8)
}
