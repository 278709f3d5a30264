//! From a file's bytes to its text: gzip, encodings and line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::error::TraceError;
use crate::formats::fields::text::{MAX_TEXT_BYTES, declared_encoding, detect_utf16};

/// How much of a file is read ahead to understand it.
const HEAD_BYTES: usize = 128 << 10;
/// How far that may grow while the order of the dates is open.
const MAX_HEAD_BYTES: usize = 64 << 20;
const BUFFER_BYTES: usize = 64 << 10;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const UTF_8_BOM: &[u8] = b"\xef\xbb\xbf";

/// A file's text, whose start can be looked at before the whole is read. Bytes
/// that are not UTF-8 may remain in it.
pub(super) struct PeekableText<'a> {
    head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    /// Whether `head` is all there is.
    ended: bool,
}

impl<'a> PeekableText<'a> {
    /// `encoding` is the user's choice, which a Unicode file overrules.
    pub(super) fn open(
        bytes: impl Read + 'a,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self, TraceError> {
        // Each step looks at the head, and may wrap the text in another reader.
        let mut text = Self::new(bytes)?;
        if text.head.starts_with(GZIP_MAGIC) {
            text = Self::new(MultiGzDecoder::new(text.into_reader(0)))?;
        }

        let encoding = detect_utf16(&text.head)?
            .or(encoding)
            .or_else(|| declared_encoding(&text.head));
        if text.head.starts_with(UTF_8_BOM) {
            text.head.drain(..UTF_8_BOM.len());
        } else if encoding.is_some() {
            let decoded = DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .strip_bom(true)
                .build(text.into_reader(0));
            text = Self::new(decoded)?;
        }

        if ends_lines_with_returns(&text.head) {
            text = Self::new(ReturnsAsNewlines(text.into_reader(0)))?;
        }
        if looks_binary(&text.head) {
            return Err(TraceError::unreadable(
                "this is not text: give CSV, xlsx, JSON, GPX, KML, NMEA or a capture",
            ));
        }
        Ok(text)
    }

    fn new(bytes: impl Read + 'a) -> io::Result<Self> {
        let mut text = Self {
            head: Vec::new(),
            rest: Box::new(bytes),
            ended: false,
        };
        text.grow_head()?;
        Ok(text)
    }

    /// The start of the text. A last line that is cut short is left out, unless
    /// it is the only line.
    pub(super) fn head(&self) -> &[u8] {
        match memchr::memrchr(b'\n', &self.head) {
            Some(last_break) if !self.ended => &self.head[..=last_break],
            _ => &self.head,
        }
    }

    /// Runs `analyse` on the head, and again on a longer head for as long as it
    /// cannot tell the order of the dates.
    pub(super) fn analyse<T>(
        &mut self,
        analyse: impl Fn(&[u8]) -> Result<T, TraceError>,
    ) -> Result<T, TraceError> {
        loop {
            let can_grow = !self.ended && self.head.len() < MAX_HEAD_BYTES;
            match analyse(self.head()) {
                Err(TraceError::DateOrder(_)) if can_grow => self.grow_head()?,
                outcome => return outcome,
            }
        }
    }

    /// Makes the head eight times as long, so that few analyses are repeated.
    fn grow_head(&mut self) -> io::Result<()> {
        let length = self.head.len();
        let wanted = (length * 7).max(HEAD_BYTES).min(MAX_HEAD_BYTES - length);
        let mut more = self.rest.by_ref().take(wanted as u64);
        let received = more.read_to_end(&mut self.head)?;
        self.ended = received < wanted;
        Ok(())
    }

    /// Gives each line with its number.
    pub(super) fn for_each_line(
        self,
        mut each: impl FnMut(u64, &[u8]) -> Result<(), TraceError>,
    ) -> Result<(), TraceError> {
        let mut text = self.into_reader(0);
        let mut bytes = Vec::new();
        for line in 1.. {
            bytes.clear();
            if text
                .by_ref()
                .take(MAX_TEXT_BYTES + 1)
                .read_until(b'\n', &mut bytes)?
                == 0
            {
                break;
            }
            if bytes.len() as u64 > MAX_TEXT_BYTES {
                let limit = MAX_TEXT_BYTES >> 20;
                return Err(TraceError::Unreadable(format!(
                    "line {line} is longer than {limit} MiB: write one object a line"
                )));
            }
            each(line, &bytes)?;
        }
        Ok(())
    }

    /// The whole text from `offset`, which lies in the head.
    pub(super) fn into_reader(self, offset: usize) -> impl BufRead + 'a {
        let mut head = Cursor::new(self.head);
        head.set_position(offset as u64);
        // Read again after its end, a terminal would wait for a second Ctrl-D.
        let limit = if self.ended { 0 } else { u64::MAX };
        head.chain(BufReader::with_capacity(
            BUFFER_BYTES,
            self.rest.take(limit),
        ))
    }
}

fn ends_lines_with_returns(head: &[u8]) -> bool {
    let is_lone_return = |pair: &&[u8]| pair[0] == b'\r' && pair[1] != b'\n';
    let lone_returns = head.windows(2).filter(is_lone_return).count();
    lone_returns > memchr::memchr_iter(b'\n', head).count()
}

/// Whether the first kilobyte has more control characters than text would.
fn looks_binary(head: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 1..9 | 14..26);
    head.iter().take(1024).filter(is_control).count() > 16
}

/// For files whose lines end in a carriage return alone.
struct ReturnsAsNewlines<R>(R);

impl<R: Read> Read for ReturnsAsNewlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        for byte in &mut buffer[..length] {
            if *byte == b'\r' {
                *byte = b'\n';
            }
        }
        Ok(length)
    }
}
