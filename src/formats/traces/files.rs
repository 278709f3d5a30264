//! From the paths that the user gave to files, each with a name for its device.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::formats::fields::text::{FileError, TextError};
use crate::model::MAX_ID_BYTES;

const STANDARD_INPUT: &str = "-";
const MAX_FOLDER_DEPTH: usize = 8;
/// Inside a folder, only files with these endings are read, gzipped or not.
const EXTENSIONS: [&str; 15] = [
    "csv", "tsv", "tab", "gpx", "jsonl", "ndjson", "json", "geojson", "plt", "kml", "kmz", "nmea",
    "nma", "rec", "xlsx",
];

/// A file to read, or standard input.
#[derive(Clone, Debug, PartialEq)]
pub struct TraceFile {
    pub path: PathBuf,
    /// The device of rows that name none.
    pub device: String,
    /// The file's size, or zero if it is unknown.
    pub bytes: u64,
}

impl TraceFile {
    /// What messages call it.
    pub fn name(&self) -> String {
        if self.path == Path::new(STANDARD_INPUT) {
            return "standard input".to_owned();
        }
        self.path.display().to_string()
    }

    pub fn open(&self) -> io::Result<Box<dyn Read>> {
        if self.path == Path::new(STANDARD_INPUT) {
            return Ok(Box::new(io::stdin()));
        }
        Ok(Box::new(File::open(&self.path)?))
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }
}

/// The files that `paths` name, with each folder's in the order of their names.
/// `-` is standard input.
pub fn find_files(paths: &[PathBuf]) -> Result<Vec<TraceFile>, FileError> {
    let mut files = Vec::new();
    for path in paths {
        if path == Path::new(STANDARD_INPUT) {
            files.push(TraceFile {
                path: path.clone(),
                device: "stdin".to_owned(),
                bytes: 0,
            });
            continue;
        }
        let found_before = files.len();
        walk(path, 0, &mut files)?;
        if files.len() == found_before {
            let endings = EXTENSIONS.join(", .");
            let problem = format!("no file in this folder ends in .{endings}: name the files");
            return Err(FileError::new(path, problem));
        }
    }
    keep_namesakes_apart(&mut files);
    Ok(files)
}

fn walk(path: &Path, depth: usize, files: &mut Vec<TraceFile>) -> Result<(), FileError> {
    let failed = |error| FileError::new(path, TextError::Io(error));
    let metadata = fs::metadata(path).map_err(failed)?;
    if metadata.is_dir() {
        if depth < MAX_FOLDER_DEPTH {
            for entry in visible_entries(path).map_err(failed)? {
                walk(&entry, depth + 1, files)?;
            }
        }
        return Ok(());
    }
    let (stem, extension) = stem_and_extension(path);
    // A file that the user named is read whatever its ending.
    if depth == 0 || EXTENSIONS.contains(&extension.as_str()) {
        let mut device = owner(path).unwrap_or(stem);
        device.truncate(device.floor_char_boundary(MAX_ID_BYTES));
        files.push(TraceFile {
            path: path.to_owned(),
            device,
            bytes: metadata.len(),
        });
    }
    Ok(())
}

/// What a folder holds, sorted, without the names that begin with a dot.
fn visible_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            paths.push(entry.path());
        }
    }
    paths.sort();
    Ok(paths)
}

/// `van.7.CSV.gz` gives `van.7` and `csv`.
fn stem_and_extension(path: &Path) -> (String, String) {
    let full_name = path
        .file_name()
        .unwrap_or(path.as_os_str())
        .to_string_lossy();
    let name = match full_name.strip_suffix(".gz") {
        Some(name) if !name.is_empty() => name,
        _ => &full_name,
    };
    match name.rsplit_once('.') {
        Some((stem, extension)) if !stem.is_empty() => {
            (stem.to_owned(), extension.to_ascii_lowercase())
        }
        _ => (name.to_owned(), String::new()),
    }
}

/// The device that a file's folders name.
fn owner(path: &Path) -> Option<String> {
    geolife_user(path).or_else(|| recorded_device(path))
}

/// The OwnTracks Recorder keeps a device's months in `USER/DEVICE/2026-03.rec`.
fn recorded_device(path: &Path) -> Option<String> {
    let (stem, extension) = stem_and_extension(path);
    if extension != "rec" || format!("{stem}-01").parse::<jiff::civil::Date>().is_err() {
        return None;
    }
    let path = path.canonicalize().ok()?;
    let device = path.parent()?;
    let user = device.parent()?.file_name()?.to_string_lossy();
    Some(format!("{user}/{}", device.file_name()?.to_string_lossy()))
}

/// GeoLife keeps a user's trips in `USER/Trajectory/*.plt`.
fn geolife_user(path: &Path) -> Option<String> {
    let (_, extension) = stem_and_extension(path);
    if extension != "plt" {
        return None;
    }
    let path = path.canonicalize().ok()?;
    let folder = path.parent()?;
    if !folder.file_name()?.eq_ignore_ascii_case("trajectory") {
        return None;
    }
    let user = folder.parent()?.file_name()?;
    Some(user.to_string_lossy().into_owned())
}

/// Where files in different folders have the same name, puts the folders that
/// differ before it: `ann/track.gpx` and `bob/track.gpx` are two devices.
fn keep_namesakes_apart(files: &mut [TraceFile]) {
    let named_by_stem: Vec<&mut TraceFile> = files
        .iter_mut()
        .filter(|file| owner(&file.path).is_none())
        .collect();
    let mut folders_by_device: HashMap<String, Vec<PathBuf>> = HashMap::new();
    for file in &named_by_stem {
        let folders = folders_by_device.entry(file.device.clone()).or_default();
        folders.push(file.folder().to_owned());
    }
    for file in named_by_stem {
        let distinct = below_common_ancestor(file.folder(), &folders_by_device[&file.device]);
        let device = distinct.join(&file.device).to_string_lossy().into_owned();
        // An id that is too long keeps its end, which has the file's name.
        let excess = device.len().saturating_sub(MAX_ID_BYTES);
        file.device = device[device.ceil_char_boundary(excess)..].to_owned();
    }
}

/// The part of `folder` below the deepest folder that holds all of `others`.
fn below_common_ancestor<'a>(folder: &'a Path, others: &[PathBuf]) -> &'a Path {
    for ancestor in folder.ancestors() {
        if others.iter().all(|other| other.starts_with(ancestor)) {
            return folder.strip_prefix(ancestor).unwrap_or(folder);
        }
    }
    folder
}
