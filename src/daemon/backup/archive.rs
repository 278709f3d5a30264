//! The file of a cluster's backup: records, each with its length and its checksum.
//! Its layout is part of the state's format.

use std::fs::{DirBuilder, File};
use std::io::{BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::model::Time;
use crate::store::Cursor;
use crate::store::format::FORMAT_VERSION;

const FILE: &str = "cluster.backup";
const MAGIC: [u8; 16] = *b"geofenced backup";

#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// A message of the stream of fixes. It may have been judged already.
    Fixes {
        log: String,
        sequence: u64,
        time: Time,
        payload: Vec<u8>,
    },
    /// The commits that follow are this log's.
    Log(String),
    Commit(Vec<u8>),
    Events(Vec<(Cursor, String)>),
    /// As JSON. It is the last record.
    Roster(String),
}

/// The file gets its name only once it is whole. Only its owner can read it.
pub(super) struct ArchiveWriter {
    file: BufWriter<NamedTempFile>,
    folder: PathBuf,
}

impl ArchiveWriter {
    pub fn create(folder: &Path) -> Result<Self> {
        let shown = folder.display();
        ensure!(
            !folder.join(FILE).exists(),
            "{shown} already holds a backup: name a new folder"
        );
        let file = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .and_then(|()| NamedTempFile::new_in(folder));
        let mut file = BufWriter::new(file.with_context(|| format!("cannot write in {shown}"))?);
        file.write_all(&MAGIC)?;
        file.write_all(&FORMAT_VERSION.to_le_bytes())?;
        Ok(Self {
            file,
            folder: folder.to_owned(),
        })
    }

    pub fn write(&mut self, record: &Record) -> Result<()> {
        let bytes = postcard::to_stdvec(record)?;
        self.file
            .write_all(&u32::try_from(bytes.len())?.to_le_bytes())?;
        self.file
            .write_all(&crc32fast::hash(&bytes).to_le_bytes())?;
        Ok(self.file.write_all(&bytes)?)
    }

    pub fn length(&mut self) -> Result<u64> {
        Ok(self.file.stream_position()?)
    }

    pub fn truncate(&mut self, length: u64) -> Result<()> {
        self.file.seek(SeekFrom::Start(length))?;
        Ok(self.file.get_ref().as_file().set_len(length)?)
    }

    pub fn finish(self) -> Result<()> {
        let file = self.file.into_inner().map_err(|error| error.into_error())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(self.folder.join(FILE))?;
        Ok(File::open(&self.folder)?.sync_all()?)
    }
}

pub(super) struct ArchiveReader {
    file: BufReader<File>,
    path: PathBuf,
}

impl ArchiveReader {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let file = File::open(&path).with_context(|| {
            format!(
                "{} holds no backup of a cluster. For a single node's, set state_dir to it and run `geofenced migrate`",
                folder.display()
            )
        })?;
        let mut reader = Self {
            file: BufReader::new(file),
            path,
        };
        let format = reader.header().with_context(|| reader.damaged())?;
        ensure!(
            format <= FORMAT_VERSION,
            "the backup has format {format}, from a newer geofenced: run that release"
        );
        Ok(reader)
    }

    pub fn next(&mut self) -> Result<Record> {
        self.record().with_context(|| self.damaged())
    }

    fn damaged(&self) -> String {
        format!(
            "{} is damaged or cut short, so use another backup",
            self.path.display()
        )
    }

    fn header(&mut self) -> Result<u32> {
        let mut magic = [0; MAGIC.len()];
        self.file.read_exact(&mut magic)?;
        ensure!(magic == MAGIC, "it does not begin as a backup does");
        self.number()
    }

    fn number(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.file.read_exact(&mut bytes)?;
        Ok(u32::from_le_bytes(bytes))
    }

    fn record(&mut self) -> Result<Record> {
        let length = self.number()?;
        let checksum = self.number()?;
        let mut bytes = Vec::new();
        (&mut self.file)
            .take(length.into())
            .read_to_end(&mut bytes)?;
        ensure!(crc32fast::hash(&bytes) == checksum, "a checksum is wrong");
        Ok(postcard::from_bytes(&bytes)?)
    }
}
