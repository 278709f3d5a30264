//! Walks through an XML document, in bounded memory.

use std::io::{self, BufRead, Read};

use quick_xml::events::{BytesStart, Event};

use super::text::quoted;

const MAX_DEPTH: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum XmlError {
    #[error("line {line}: an element is longer than {mib} MiB: split or simplify it")]
    TooLong { line: u64, mib: u64 },
    #[error("line {line}: elements are nested more than {MAX_DEPTH} deep: export it again")]
    TooDeep { line: u64 },
    #[error(
        "line {line}: it is not XML in its declared encoding ({}): export it again",
        quoted(cause)
    )]
    Malformed { line: u64, cause: String },
}

/// An element, by its name without a namespace's prefix.
pub struct Element<'a> {
    pub name: &'a str,
    /// The names of the elements around it, the outermost first.
    pub parents: &'a [String],
    /// That of the tag which has just been read.
    pub line: u64,
}

impl Element<'_> {
    pub fn parent(&self) -> &str {
        self.parents.last().map_or("", String::as_str)
    }

    pub fn is_within(&self, name: &str) -> bool {
        self.parents.iter().any(|parent| parent == name)
    }
}

pub trait Visitor {
    type Error: From<XmlError>;

    fn open(&mut self, element: Element, tag: &BytesStart) -> Result<(), Self::Error>;

    /// `text` is what has come since the last tag, trimmed.
    fn close(&mut self, element: Element, text: &str) -> Result<(), Self::Error>;
}

pub fn attribute(tag: &BytesStart, name: &str) -> String {
    let Ok(Some(attribute)) = tag.try_get_attribute(name) else {
        return String::new();
    };
    match quick_xml::escape::unescape(&attribute.value) {
        Ok(text) => text.into_owned(),
        Err(_) => attribute.value.to_string(),
    }
}

/// Tells XML from other files, even from a table whose first cell is `<id>`.
pub fn is_xml(start: &[u8]) -> bool {
    match start {
        [b'<', b'?' | b'!', ..] => true,
        [b'<', ..] => start.starts_with(b"<gpx") || memchr::memmem::find(start, b"</").is_some(),
        _ => false,
    }
}

/// The name of the outermost element, if the start of the document has it.
pub fn root_name(start: &[u8]) -> Option<String> {
    let mut xml = quick_xml::Reader::from_reader(start);
    loop {
        match xml.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                return Some(tag.local_name().into_inner().to_owned());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Says whether every element was closed. No tag or text may be longer than `longest` bytes.
pub fn walk<V: Visitor>(
    text: &mut dyn BufRead,
    longest: u64,
    visitor: &mut V,
) -> Result<bool, V::Error> {
    let mut xml = quick_xml::Reader::from_reader(LineCounter {
        text: text.take(0),
        line: 1,
    });
    xml.config_mut().allow_dangling_amp = true;
    xml.config_mut().expand_empty_elements = true;

    let mut buffer = Vec::new();
    let mut path: Vec<String> = Vec::new();
    let mut content = String::new();
    loop {
        buffer.clear();
        // Renewing the limit for each event bounds the buffer.
        xml.get_mut().text.set_limit(longest);
        let event = xml.read_event_into(&mut buffer);
        let line = xml.get_ref().line;
        if xml.get_ref().text.limit() == 0 || content.len() as u64 > longest {
            let mib = longest >> 20;
            return Err(XmlError::TooLong { line, mib }.into());
        }
        let malformed = |error: quick_xml::Error| XmlError::Malformed {
            line,
            cause: error.to_string(),
        };
        match event.map_err(malformed)? {
            Event::Eof => return Ok(path.is_empty()),
            Event::Start(_) if path.len() == MAX_DEPTH => {
                return Err(XmlError::TooDeep { line }.into());
            }
            Event::Start(tag) => {
                let name = tag.local_name().into_inner();
                let parents = &path;
                visitor.open(
                    Element {
                        name,
                        parents,
                        line,
                    },
                    &tag,
                )?;
                path.push(name.to_owned());
                content.clear();
            }
            Event::End(_) => {
                let name = &path.pop().unwrap_or_default();
                let parents = &path;
                visitor.close(
                    Element {
                        name,
                        parents,
                        line,
                    },
                    content.trim(),
                )?;
                content.clear();
            }
            Event::Text(text) => content.push_str(&text),
            Event::CData(text) => content.push_str(&text),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                content.push_str(&quick_xml::escape::unescape(&reference).unwrap_or_default());
            }
            _ => {}
        }
    }
}

/// Counts the lines that the XML parser has consumed.
struct LineCounter<R> {
    text: io::Take<R>,
    line: u64,
}

impl<R: BufRead> Read for LineCounter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: BufRead> BufRead for LineCounter<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        if amount == 0 {
            return;
        }
        // The bytes are still in the buffer, so this reads nothing new.
        let buffered = self.text.fill_buf().unwrap_or_default();
        let consumed = buffered.get(..amount).unwrap_or_default();
        self.line += memchr::memchr_iter(b'\n', consumed).count() as u64;
        self.text.consume(amount);
    }
}
