//! ZIP archives. They are unpacked in memory only, so their names never reach the disk.

use std::io::{self, Read, Seek};

use zip::ZipArchive;

use super::text::quoted;

/// The most that is unpacked from one archive.
pub const MAX_UNPACKED_BYTES: u64 = 256 << 20;

pub trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error(
        "it is a ZIP archive or a workbook that cannot be read ({0}): save it again, without a password"
    )]
    Damaged(String),
    #[error("it unpacks to more than {} MiB: split it, or give its files unpacked", MAX_UNPACKED_BYTES >> 20)]
    TooLarge,
    #[error("it holds both {} and {}: unpack it, and name the one that you mean", quoted(.0), quoted(.1))]
    Several(String, String),
}

impl ArchiveError {
    pub fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(quoted(&cause.to_string()))
    }
}

pub struct Archive {
    zip: ZipArchive<Box<dyn Seekable>>,
    /// Without folders, and without what macOS adds.
    names: Vec<(usize, String)>,
    room: u64,
}

impl Archive {
    pub fn open(source: Box<dyn Seekable>) -> Result<Self, ArchiveError> {
        let mut zip = ZipArchive::new(source).map_err(ArchiveError::damaged)?;
        let mut names = Vec::new();
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(ArchiveError::damaged)?;
            let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
            if !name.ends_with('/') && !file_name(&name).starts_with('.') {
                names.push((index, name));
            }
        }
        Ok(Self {
            zip,
            names,
            room: MAX_UNPACKED_BYTES,
        })
    }

    pub fn is_workbook(&self) -> bool {
        self.names.iter().any(|(_, name)| name == "xl/workbook.xml")
    }

    /// The file with this name, in any folder and letter case.
    pub fn named(&self, wanted: &str) -> Result<Option<String>, ArchiveError> {
        self.only(|name| file_name(name).eq_ignore_ascii_case(wanted))
    }

    /// The file with one of these endings, in any letter case.
    pub fn ending_in(&self, endings: &[&str]) -> Result<Option<String>, ArchiveError> {
        self.only(|name| {
            let name = name.to_ascii_lowercase();
            endings.iter().any(|ending| name.ends_with(ending))
        })
    }

    /// The main document of a KMZ.
    pub fn kml(&self) -> Result<Option<String>, ArchiveError> {
        match self.named("doc.kml")? {
            None => self.ending_in(&[".kml"]),
            main => Ok(main),
        }
    }

    fn only(&self, fits: impl Fn(&str) -> bool) -> Result<Option<String>, ArchiveError> {
        let mut found = self
            .names
            .iter()
            .map(|(_, name)| name)
            .filter(|name| fits(name));
        match (found.next(), found.next()) {
            (Some(one), Some(other)) => Err(ArchiveError::Several(one.clone(), other.clone())),
            (only, _) => Ok(only.cloned()),
        }
    }

    /// `None` where it has no such file, in any letter case.
    pub fn read(&mut self, name: &str) -> Result<Option<Vec<u8>>, ArchiveError> {
        let found = self.names.iter().find(|it| it.1.eq_ignore_ascii_case(name));
        let Some(&(index, _)) = found else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        self.unpack(index, &mut bytes)?;
        Ok(Some(bytes))
    }

    /// For a reader that does not bound what it unpacks.
    pub fn into_checked_source(mut self) -> Result<Box<dyn Seekable>, ArchiveError> {
        for index in 0..self.zip.len() {
            self.unpack(index, &mut io::sink())?;
        }
        let mut source = self.zip.into_inner();
        source.rewind().map_err(ArchiveError::damaged)?;
        Ok(source)
    }

    /// The sizes that an archive states can lie, so the bytes are counted too.
    fn unpack(&mut self, index: usize, out: &mut dyn io::Write) -> Result<(), ArchiveError> {
        let entry = self.zip.by_index(index).map_err(ArchiveError::damaged)?;
        if entry.size() > self.room {
            return Err(ArchiveError::TooLarge);
        }
        let copied = io::copy(&mut entry.take(self.room + 1), out);
        let copied = copied.map_err(ArchiveError::damaged)?;
        self.room = self
            .room
            .checked_sub(copied)
            .ok_or(ArchiveError::TooLarge)?;
        Ok(())
    }
}

fn file_name(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}
