//! A shapefile's table of attributes, in dBASE's format.
//!
//! The dbase crate fails a whole row over one odd date or memo, and passes over
//! deleted rows, which would pair the rest with the wrong shapes.

use encoding_rs::Encoding;

use crate::formats::fields::text::utf8_or_western;

const HEADER_BYTES: usize = 32;
const FIELD_BYTES: usize = 32;
const LANGUAGE_BYTE: usize = 29;
const END_OF_FIELDS: u8 = 0x0d;
const DELETED: u8 = b'*';

pub(super) struct Dbf<'a> {
    pub names: Vec<String>,
    fields: Vec<Field>,
    rows: &'a [u8],
    row_bytes: usize,
    encoding: Option<&'static Encoding>,
}

struct Field {
    kind: u8,
    bytes: usize,
}

pub(super) enum Row {
    Cells(Vec<String>),
    Deleted,
}

impl<'a> Dbf<'a> {
    /// `None` if it is damaged. Without an `encoding` here or in its header, text is UTF-8 or Windows-1252.
    pub fn open(bytes: &'a [u8], encoding: Option<&'static Encoding>) -> Option<Self> {
        let header = bytes.first_chunk::<HEADER_BYTES>()?;
        let number_at = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let (descriptors, rows) = bytes.split_at_checked(number_at(8))?;
        let mut table = Self {
            names: Vec::new(),
            fields: Vec::new(),
            rows,
            row_bytes: number_at(10),
            encoding: encoding.or_else(|| language(header[LANGUAGE_BYTE])),
        };
        let descriptors = descriptors.get(HEADER_BYTES..)?.chunks_exact(FIELD_BYTES);
        for descriptor in descriptors.take_while(|it| it[0] != END_OF_FIELDS) {
            let name = descriptor[..11].split(|byte| *byte == 0).next()?;
            table.names.push(table.decode(name));
            table.fields.push(Field {
                kind: descriptor[11],
                bytes: descriptor[16].into(),
            });
        }
        let used: usize = table.fields.iter().map(|field| field.bytes).sum();
        (used < table.row_bytes).then_some(table)
    }

    /// `None` past the end.
    pub fn row(&self, index: usize) -> Option<Row> {
        let row = self.rows.chunks_exact(self.row_bytes).nth(index)?;
        let (&mark, mut rest) = row.split_first()?;
        if mark == DELETED {
            return Some(Row::Deleted);
        }
        let mut cells = Vec::new();
        for field in &self.fields {
            let (bytes, later) = rest.split_at_checked(field.bytes)?;
            rest = later;
            cells.push(self.cell(field.kind, bytes));
        }
        Some(Row::Cells(cells))
    }

    fn cell(&self, kind: u8, bytes: &[u8]) -> String {
        let text = self.decode(bytes);
        match (kind, text.as_str()) {
            (b'C' | b'D', _) => text,
            // A number is padded with zeros, and a missing one with stars.
            (b'N' | b'F', _) if text.starts_with('*') => String::new(),
            (b'N' | b'F', _) if text.contains('.') => text
                .parse::<f64>()
                .map_or(text, |number| number.to_string()),
            (b'N' | b'F', _) => text,
            (b'L', "T" | "t" | "Y" | "y") => "true".to_owned(),
            (b'L', "F" | "f" | "N" | "n") => "false".to_owned(),
            _ => String::new(),
        }
    }

    fn decode(&self, bytes: &[u8]) -> String {
        let text = match self.encoding {
            Some(encoding) => encoding.decode_without_bom_handling(bytes).0,
            None => utf8_or_western(bytes),
        };
        text.trim_matches([' ', '\0']).to_owned()
    }
}

/// The encoding that a `.cpg` file names, such as `UTF-8`, `1251` or `ANSI 1252`.
pub(super) fn code_page(name: &str) -> Option<&'static Encoding> {
    let last = name.split_whitespace().next_back()?;
    let label = match last {
        "65001" => "utf-8".to_owned(),
        "866" => "ibm866".to_owned(),
        _ if let Some(part) = last.strip_prefix("8859") => {
            format!("iso-8859-{}", part.trim_start_matches('-'))
        }
        "932" => "shift_jis".to_owned(),
        "936" => "gbk".to_owned(),
        "949" => "euc-kr".to_owned(),
        "950" => "big5".to_owned(),
        _ if last.parse::<u16>().is_ok() => format!("windows-{last}"),
        _ => last.to_owned(),
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// The encoding for dBASE's language driver id. Those of Western Europe are often
/// set on files that hold UTF-8, and so are left out.
fn language(id: u8) -> Option<&'static Encoding> {
    code_page(match id {
        0x26 | 0x65 => "866",
        0x50 | 0x7c => "874",
        0x13 | 0x7b => "932",
        0x4d | 0x7a => "936",
        0x4e | 0x79 => "949",
        0x4f | 0x78 => "950",
        0xc8 => "1250",
        0xc9 => "1251",
        0xcb => "1253",
        0xca => "1254",
        0xcc => "1257",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_pages_are_known_by_their_numbers_and_language_ids() {
        let names =
            ["866", "88592", "ANSI 1251", "850"].map(|page| code_page(page).map(Encoding::name));
        assert_eq!(
            names,
            [
                Some("IBM866"),
                Some("ISO-8859-2"),
                Some("windows-1251"),
                None
            ]
        );
        assert_eq!(language(0x13).map(Encoding::name), Some("Shift_JIS"));
    }
}
