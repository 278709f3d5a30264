//! Excel workbooks. A sheet becomes tab-separated text with a line for each row,
//! so that it is understood just as a CSV file is.

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::archive::{Archive, ArchiveError, MAX_UNPACKED_BYTES, Seekable};

const MILLISECONDS_A_DAY: f64 = 86_400_000.0;
/// The day after the last that Excel has.
const END_OF_DATES: f64 = 2_958_466.0;

pub struct Workbook {
    xlsx: Xlsx<Box<dyn Seekable>>,
    /// A shared string can fill many cells, so the text needs a bound of its own.
    room: usize,
}

impl Workbook {
    pub fn open(archive: Archive) -> Result<Self, ArchiveError> {
        let xlsx = Xlsx::new(archive.into_checked_source()?).map_err(ArchiveError::damaged)?;
        Ok(Self {
            xlsx,
            room: MAX_UNPACKED_BYTES as usize,
        })
    }

    /// The names of the visible worksheets.
    pub fn sheets(&self) -> Vec<String> {
        let mut names = Vec::new();
        for sheet in self.xlsx.sheets_metadata() {
            if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
                names.push(sheet.name.clone());
            }
        }
        names
    }

    pub fn text_of(&mut self, sheet: &str) -> Result<String, ArchiveError> {
        let cells = self.xlsx.worksheet_cells_reader(sheet);
        let mut cells = cells.map_err(ArchiveError::damaged)?;
        let mut text = String::new();
        let mut last = (0, 0);
        while let Some(cell) = cells.next_cell().map_err(ArchiveError::damaged)? {
            let value = cell_text(cell.get_value());
            if value.is_empty() {
                continue;
            }
            let (row, column) = cell.get_position();
            if (row, column) <= last && !text.is_empty() {
                return Err(ArchiveError::damaged("its cells are out of order"));
            }
            let lines = (row - last.0) as usize;
            let tabs = if lines > 0 { column } else { column - last.1 } as usize;
            let left = self.room.checked_sub(lines + tabs + value.len());
            self.room = left.ok_or(ArchiveError::TooLarge)?;
            text.extend(std::iter::repeat_n('\n', lines));
            text.extend(std::iter::repeat_n('\t', tabs));
            text.push_str(&value);
            last = (row, column);
        }
        Ok(text)
    }
}

fn cell_text(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::SharedString(text) => on_one_line(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            on_one_line(text)
        }
        DataRef::DateTime(time) => time_text(time),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

fn on_one_line(text: &str) -> String {
    let text = text.replace(['\n', '\r', '\t'], " ");
    if text.contains('"') {
        return format!("\"{}\"", text.replace('"', "\"\""));
    }
    text
}

fn time_text(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return days.to_string();
    }
    if time.is_duration() || days < 1.0 {
        let millis = (days * MILLISECONDS_A_DAY).round() as u64;
        return clock_text(millis / 3_600_000, millis / 60_000 % 60, millis % 60_000);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let millis = u64::from(second) * 1000 + u64::from(milli);
    let clock = clock_text(hour.into(), minute.into(), millis);
    format!("{year}-{month:02}-{day:02} {clock}")
}

fn clock_text(hours: u64, minutes: u64, millis: u64) -> String {
    let whole = format!("{hours:02}:{minutes:02}:{:02}", millis / 1000);
    match millis % 1000 {
        0 => whole,
        fraction => format!("{whole}.{fraction:03}"),
    }
}
