//! What the tests of the formats share.

use std::path::PathBuf;

use fastrand::Rng;
use proptest::test_runner::{Config, RngSeed};

use crate::model::{Fix, MAX_ID_BYTES, Position};

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The manual's examples in one language.
pub fn code_blocks(language: &str) -> impl Iterator<Item = &'static str> {
    let blocks = include_str!("../../docs/inputs.md")
        .split("```")
        .skip(1)
        .step_by(2);
    blocks.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// `id,time,lat,lon`, and any accuracy.
pub fn row(fix: &Fix) -> String {
    let reading = fix.reading;
    let accuracy = reading.accuracy.0;
    let row = format!(
        "{},{},{},{}",
        fix.device, reading.time, reading.position.lat, reading.position.lon
    );
    if accuracy > 0.0 {
        format!("{row} ±{accuracy}")
    } else {
        row
    }
}

/// Asserts what the engine relies on in every fix.
pub fn assert_sound(fix: &Fix) {
    let Position { lat, lon } = fix.reading.position;
    assert!(
        Position::new(lat, lon).is_some() && (lat, lon) != (0.0, 0.0),
        "{fix:?}"
    );
    assert!(
        (1..=MAX_ID_BYTES).contains(&fix.device.len()) && fix.reading.accuracy.0 >= 0.0,
        "{fix:?}"
    );
}

/// A few random edits of `valid`, or now and then arbitrary bytes.
pub fn mutated(valid: &[u8], rng: &mut Rng) -> Vec<u8> {
    const SPLICES: &str = "\"|\\|{|}|[|]|,|:|;|/|-|+|.|\n|\r|\t| |<|>|&|é|年|°|\u{feff}|\0|null|1e999|E+|0|99999999999999999999|\\ud800";
    if rng.u8(..20) == 0 {
        return (0..rng.usize(..200)).map(|_| rng.u8(..)).collect();
    }
    let splices: Vec<_> = SPLICES.split('|').collect();
    let mut bytes = valid.to_vec();
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = (start + rng.usize(..6)).min(bytes.len());
        let insert = match rng.u8(..6) {
            0 => vec![rng.u8(..)],
            1 => bytes[start..end].repeat(3),
            2 => Vec::new(),
            _ => splices[rng.usize(..splices.len())].into(),
        };
        bytes.splice(start..if rng.bool() { end } else { start }, insert);
    }
    bytes
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// Runs `read` on a file that holds `content`.
pub fn with_file<T>(name: &str, content: impl AsRef<[u8]>, read: impl FnOnce(PathBuf) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    read(folder.path().join(name))
}

#[cfg(feature = "binary-files")]
pub fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        std::io::Write::write_all(&mut zip, content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// An xlsx file of these sheets of rows. A cell like `date 46083.5` has a date's format.
#[cfg(feature = "binary-files")]
pub fn workbook(sheets: &[&[&[&str]]]) -> Vec<u8> {
    let cell = |text: &&str| match text.strip_prefix("date ") {
        Some(days) => format!("<c s='1'><v>{days}</v></c>"),
        None if text.parse::<f64>().is_ok() => format!("<c><v>{text}</v></c>"),
        None => format!("<c t='inlineStr'><is><t>{text}</t></is></c>"),
    };
    let row = |cells: &&[&str]| format!("<row>{}</row>", String::from_iter(cells.iter().map(cell)));
    let link = |id: &str, kind: &str, target: &str| {
        let base = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!("<Relationship Id='{id}' Type='{base}/{kind}' Target='{target}'/>")
    };
    let mut files = Vec::new();
    let (mut names, mut links) = (String::new(), String::new());
    for (number, rows) in sheets.iter().enumerate() {
        let rows = String::from_iter(rows.iter().map(row));
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        files.push((format!("xl/worksheets/{number}.xml"), sheet));
        names += &format!("<sheet name='Sheet {number}' sheetId='{number}' r:id='s{number}'/>");
        links += &link(
            &format!("s{number}"),
            "worksheet",
            &format!("worksheets/{number}.xml"),
        );
    }
    let root = link("w", "officeDocument", "xl/workbook.xml");
    let styles =
        "<styleSheet><cellXfs><xf numFmtId='0'/><xf numFmtId='22'/></cellXfs></styleSheet>";
    files.extend([
        (
            "_rels/.rels".into(),
            format!("<Relationships>{root}</Relationships>"),
        ),
        (
            "xl/workbook.xml".into(),
            format!("<workbook><sheets>{names}</sheets></workbook>"),
        ),
        (
            "xl/_rels/workbook.xml.rels".into(),
            format!("<Relationships>{links}</Relationships>"),
        ),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zip(&Vec::from_iter(
        files
            .iter()
            .map(|(name, text)| (name.as_str(), text.as_bytes())),
    ))
}
