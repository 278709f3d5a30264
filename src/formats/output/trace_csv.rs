//! Writes fixes as `id,time,lat,lon`, and on request with `accuracy`.

use std::fmt::Write as _;
use std::io::{self, Write};

use crate::model::Fix;

pub struct TraceWriter<W: Write> {
    csv: csv::Writer<W>,
    /// The header waits for the first fix, so that a file that cannot be read
    /// prints nothing.
    started: bool,
    has_accuracy: bool,
    /// Reused for each cell, to save allocating.
    cell: String,
}

impl<W: Write> TraceWriter<W> {
    pub fn new(out: W) -> Self {
        let csv = csv::WriterBuilder::new()
            .buffer_capacity(64 << 10)
            .from_writer(out);
        Self {
            csv,
            started: false,
            has_accuracy: false,
            cell: String::new(),
        }
    }

    pub fn with_accuracy(self, has_accuracy: bool) -> Self {
        Self {
            has_accuracy,
            ..self
        }
    }

    pub fn write(&mut self, fix: &Fix) -> io::Result<()> {
        self.start()?;
        // A spreadsheet would run such an id as a formula. Reading takes the
        // apostrophe off again.
        let is_formula =
            fix.device.starts_with(['=', '+', '-', '@']) && fix.device.parse::<f64>().is_err();
        let apostrophe = if is_formula { "'" } else { "" };
        self.write_cell(format_args!("{apostrophe}{}", fix.device))?;
        self.write_cell(format_args!("{}", fix.reading.time))?;
        self.write_cell(format_args!("{}", fix.reading.position.lat))?;
        self.write_cell(format_args!("{}", fix.reading.position.lon))?;
        match fix.reading.accuracy.0 {
            _ if !self.has_accuracy => {}
            0.0 => self.write_cell(format_args!(""))?,
            metres => self.write_cell(format_args!("{metres}"))?,
        }
        self.csv.write_record(None::<&[u8]>).map_err(io_error)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.start()?;
        self.csv.flush()
    }

    fn start(&mut self) -> io::Result<()> {
        if self.started {
            return Ok(());
        }
        self.started = true;
        let accuracy = self.has_accuracy.then_some("accuracy");
        let names = ["id", "time", "lat", "lon"].into_iter().chain(accuracy);
        self.csv.write_record(names).map_err(io_error)
    }

    fn write_cell(&mut self, content: std::fmt::Arguments) -> io::Result<()> {
        self.cell.clear();
        self.cell.write_fmt(content).map_err(io::Error::other)?;
        self.csv.write_field(&self.cell).map_err(io_error)
    }
}

/// Keeps the kind, so that a closed pipe is still known as one.
fn io_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}
