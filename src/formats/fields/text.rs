//! Text files in the encodings that editors and spreadsheets save.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The largest file that is read whole.
pub const MAX_TEXT_BYTES: u64 = 64 << 20;

/// What is wrong with a file, and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct FileError {
    pub path: PathBuf,
    pub problem: String,
}

impl FileError {
    pub fn new(path: &Path, problem: impl Into<String>) -> Self {
        Self {
            path: path.to_owned(),
            problem: problem.into(),
        }
    }
}

/// Reads UTF-8, UTF-16 or Windows-1252, without the byte-order mark and with `\n` ending every line.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| FileError::new(path, unreadable(&error)))?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(FileError::new(
            path,
            format!(
                "it is larger than {} MiB: split or simplify it",
                MAX_TEXT_BYTES >> 20
            ),
        ));
    }
    let text = match wide_encoding(&bytes).map_err(|problem| FileError::new(path, problem))? {
        Some(encoding) => encoding.decode(&bytes).0,
        None => narrow_text(path, &bytes)?,
    };
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn narrow_text<'a>(path: &Path, bytes: &'a [u8]) -> Result<Cow<'a, str>, FileError> {
    let Err(error) = str::from_utf8(bytes) else {
        return Ok(utf8_or_western(bytes));
    };
    let line = 1 + memchr::memchr_iter(b'\n', &bytes[..error.valid_up_to()]).count();
    let text = utf8_or_western(bytes);
    if !looks_western(&text) {
        return Err(FileError::new(
            path,
            format!("line {line} is not in the UTF-8 encoding: save the file as UTF-8"),
        ));
    }
    // The settings are read before logging is set up.
    eprintln!(
        "warning: {}: line {line} is not UTF-8, so it is read as Windows-1252: if names look wrong, save it as UTF-8",
        path.display()
    );
    Ok(text)
}

pub fn unreadable(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file: check the path".to_owned(),
        io::ErrorKind::PermissionDenied => "permission denied: let this user read it".to_owned(),
        io::ErrorKind::IsADirectory => "this is a folder: name a file in it".to_owned(),
        _ => format!("it cannot be read ({error}): check that it is whole and undamaged"),
    }
}

/// UTF-16, where the start of a file shows it. What is no text at all is refused.
pub fn wide_encoding(start: &[u8]) -> Result<Option<&'static Encoding>, &'static str> {
    match start {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(
            "this is a workbook or a ZIP archive: unpack it, or save it as text (CSV for a table)",
        ),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("the encoding is UTF-32: save the file as UTF-8")
        }
        [1..=255, 0, 1..=255, 0, ..] => Ok(Some(UTF_16LE)),
        [0, 1..=255, 0, 1..=255, ..] => Ok(Some(UTF_16BE)),
        _ => Ok(Encoding::for_bom(start)
            .map(|(encoding, _)| encoding)
            .filter(|encoding| *encoding != UTF_8)),
    }
}

/// Reads each byte that is not UTF-8 as Windows-1252. Owned only where there is one.
#[inline]
pub fn utf8_or_western(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| mended(bytes).into(), Cow::Borrowed)
}

#[cold]
fn mended(bytes: &[u8]) -> String {
    let western = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    bytes
        .utf8_chunks()
        .flat_map(|chunk| [chunk.valid().into(), western(chunk.invalid())])
        .collect()
}

/// Another code page, read as Windows-1252, gives runs of accented letters and stray symbols.
pub fn looks_western(text: &str) -> bool {
    let usual =
        |c: char| matches!(c, 'À'..='ÿ') || "\u{a0}°º€£§©®™²µ·«»¿¡–—‘’‚“”„…•ŒœŠšŽž".contains(c);
    text.split(|c: char| c.is_ascii())
        .all(|run| run.chars().count() <= 2 && run.chars().all(usual))
}

/// Someone's text, quoted and cut short for a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
