//! A street map's segments, sorted into tiles.
//!
//! A large map lies in a temporary file, from which only the tiles around a POI are
//! ever read. So a POI that is added later needs neither the original file, which
//! may have changed, nor the whole map in memory.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

use geo::{BoundingRect, Coord, Intersects, Rect};

use super::error::{StreetsError, WalkError};
use super::known_walks::KnownWalks;
use super::ways::{MAX_POINTS, Point, Step, Ways};
use crate::model::{Grid, Metres, Position, Segment, Walk, boxes};

const OSM_CREDIT: &str = "© OpenStreetMap contributors";
/// About 280 m from south to north.
const TILE_UNITS: i64 = 25_000;
/// Longer segments are cut up, so that each lies near the tile of its start.
const LONGEST_SEGMENT: Metres = Metres(100.0);
/// Both nodes, the coordinates of both, and whether it is enclosed.
const SEGMENT_BYTES: usize = 7 * 4;
const MOST_BYTES_IN_MEMORY: usize = 2 << 20;
const LARGEST_RADIUS: Metres = Metres(5000.0);

/// A row and a column.
type Tile = (u32, u32);

fn tile_of(point: Point) -> Tile {
    let index = |units: i32| ((i64::from(units) - i64::from(i32::MIN)) / TILE_UNITS) as u32;
    (index(point.lat), index(point.lon))
}

enum Storage {
    Memory(Vec<u8>),
    File(File),
}

pub struct StreetMap {
    /// Each tile that has segments, with the number of its first.
    tiles: Vec<(Tile, usize)>,
    segments: usize,
    storage: Storage,
    bounds: Rect,
    known: KnownWalks,
    pub credit: String,
    /// The same for the same ways, on any machine.
    pub checksum: u32,
}

impl fmt::Debug for StreetMap {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} segments ({:08x})", self.segments, self.checksum)
    }
}

impl PartialEq for StreetMap {
    fn eq(&self, other: &Self) -> bool {
        (self.segments, self.checksum) == (other.segments, other.checksum)
    }
}

/// A segment by its nodes, and whether it is enclosed.
type Link = ([u32; 2], bool);

impl StreetMap {
    pub(super) fn new(mut ways: Ways) -> Result<Self, StreetsError> {
        let mut links = short_links(&mut ways)?;
        let points = ways.points;
        let tile = |([from, _], _): &Link| tile_of(points[*from as usize]);
        links.sort_unstable_by_key(|link| (tile(link), *link));
        let mut tiles: Vec<(Tile, usize)> = Vec::new();
        for (number, link) in links.iter().enumerate() {
            if tiles.last().is_none_or(|(last, _)| *last != tile(link)) {
                tiles.push((tile(link), number));
            }
        }
        let placed = points.iter().filter(|point| **point != Point::MISSING);
        let corners = placed.fold(None, |bounds: Option<Rect>, point| {
            let point = point.position().coord();
            let [low, high] = bounds.map_or([point; 2], |it| [it.min(), it.max()]);
            geo::Triangle(low, high, point).bounding_rect().into()
        });
        let bounds = corners
            .filter(|_| !links.is_empty())
            .ok_or(StreetsError::NoWays)?;

        let records = links.iter().map(|link| record(link, &points));
        let mut checksum = crc32fast::Hasher::new();
        for record in records.clone() {
            checksum.update(&record);
        }
        let is_large = links.len() * SEGMENT_BYTES > MOST_BYTES_IN_MEMORY;
        // Without a temporary folder, memory will do.
        let file = is_large.then(|| spill(records.clone()).ok()).flatten();
        Ok(Self {
            tiles,
            segments: links.len(),
            storage: file.map_or_else(
                || Storage::Memory(records.flatten().collect()),
                Storage::File,
            ),
            bounds,
            known: KnownWalks::default(),
            credit: ways.credit.unwrap_or_else(|| OSM_CREDIT.to_owned()),
            checksum: checksum.finalize(),
        })
    }

    pub fn check_limit(Metres(limit): Metres) -> Result<(), WalkError> {
        match (20.0..=20_000.0).contains(&limit) {
            true => Ok(()),
            false => Err(WalkError::Limit(limit)),
        }
    }

    /// The walks from a grid's POI.
    pub fn walk(&self, grid: &Grid, limit: Option<Metres>) -> Result<Walk, WalkError> {
        self.known
            .get_or(grid, limit, || self.new_walk(grid, limit))
    }

    fn new_walk(&self, grid: &Grid, limit: Option<Metres>) -> Result<Walk, WalkError> {
        limit.map(Self::check_limit).transpose()?;
        if grid.radius() > LARGEST_RADIUS {
            return Err(WalkError::Radius(grid.radius().0));
        }
        let poi = grid.centre().coord();
        let segments = self.segments_near(Rect::new(poi, poi), Walk::reach(grid, limit))?;
        Walk::new(grid, limit, &segments).map_err(|error| {
            let [low, high] = [self.bounds.min(), self.bounds.max()];
            match self.bounds.intersects(&poi) || !segments.is_empty() {
                true => error.into(),
                false => WalkError::Outside {
                    south: low.y,
                    north: high.y,
                    west: low.x,
                    east: high.x,
                },
            }
        })
    }

    /// How many [`Self::segments_near`] would read at most.
    pub fn count_near(&self, area: Rect) -> usize {
        let runs = windows(area, Metres(0.0)).flat_map(|window| self.runs(window));
        runs.map(|run| run.len()).sum()
    }

    /// All that come within `margin` of the area, and some more. Its longitudes may run
    /// past the antimeridian.
    pub fn segments_near(&self, area: Rect, margin: Metres) -> io::Result<Vec<Segment>> {
        let mut segments = Vec::new();
        let mut buffer = Vec::new();
        for window in windows(area, margin) {
            for run in self.runs(window) {
                let bytes = run.start * SEGMENT_BYTES..run.end * SEGMENT_BYTES;
                let records = match &self.storage {
                    Storage::Memory(all) => &all[bytes],
                    Storage::File(file) => {
                        buffer.resize(bytes.len(), 0);
                        file.read_exact_at(&mut buffer, bytes.start as u64)?;
                        &buffer
                    }
                };
                let all = records.as_chunks().0.iter().map(segment);
                segments.extend(all.filter(|it| window.intersects(&it.ends[0].coord())));
            }
        }
        Ok(segments)
    }

    /// The numbers of the segments in each row of a window's tiles.
    fn runs(&self, window: Rect) -> impl Iterator<Item = std::ops::Range<usize>> {
        let tile_at = |Coord { x, y }| tile_of(Point::of(Position { lat: y, lon: x }));
        let (south, west) = tile_at(window.min());
        let (north, east) = tile_at(window.max());
        let first_from = |wanted: Tile| {
            let index = self.tiles.partition_point(|(tile, _)| *tile < wanted);
            self.tiles
                .get(index)
                .map_or(self.segments, |(_, first)| *first)
        };
        (south..=north).map(move |row| first_from((row, west))..first_from((row, east + 1)))
    }
}

fn windows(area: Rect, margin: Metres) -> impl Iterator<Item = Rect> {
    boxes(area, margin + LONGEST_SEGMENT)
}

/// Adds nodes where it must.
fn short_links(ways: &mut Ways) -> Result<Vec<Link>, StreetsError> {
    let nodes = std::mem::take(&mut ways.nodes);
    let points = &mut ways.points;
    let mut links = Vec::with_capacity(nodes.len());
    for (&[first, last], step) in nodes.array_windows().zip(ways.steps.iter().skip(1)) {
        let ends = [first, last].map(|node| points[node as usize]);
        if *step == Step::Start || ends.contains(&Point::MISSING) {
            continue;
        }
        let start = ends[0].position();
        let (east, north) = ends[1].position().offset_from(start);
        let parts = (east.hypot(north) / LONGEST_SEGMENT.0) as usize + 1;
        if links.len() + parts > MAX_POINTS {
            return Err(StreetsError::TooLarge);
        }
        let mut from = first;
        for part in 1..=parts {
            let mut to = last;
            if part < parts {
                let share = part as f64 / parts as f64;
                to = points.len() as u32;
                points.push(Point::of(start.moved(share * east, share * north)));
            }
            links.push(([from, to], *step == Step::Enclosed));
            from = to;
        }
    }
    Ok(links)
}

fn record(&(nodes, is_enclosed): &Link, points: &[Point]) -> [u8; SEGMENT_BYTES] {
    let [from, to] = nodes.map(|node| points[node as usize]);
    let words = [
        nodes[0] as i32,
        nodes[1] as i32,
        from.lat,
        from.lon,
        to.lat,
        to.lon,
        is_enclosed.into(),
    ];
    let mut bytes = [0; SEGMENT_BYTES];
    bytes.copy_from_slice(words.map(i32::to_le_bytes).as_flattened());
    bytes
}

fn segment(record: &[u8; SEGMENT_BYTES]) -> Segment {
    let word = |index: usize| i32::from_le_bytes(record.as_chunks().0[index]);
    let end = |index: usize| {
        Point {
            lat: word(index),
            lon: word(index + 1),
        }
        .position()
    };
    Segment {
        nodes: [word(0) as u32, word(1) as u32],
        ends: [end(2), end(4)],
        is_enclosed: word(6) != 0,
    }
}

/// The file has no name, and so goes with the process.
fn spill(records: impl Iterator<Item = [u8; SEGMENT_BYTES]>) -> io::Result<File> {
    let mut file = BufWriter::new(tempfile::tempfile()?);
    for record in records {
        file.write_all(&record)?;
    }
    file.into_inner().map_err(io::IntoInnerError::into_error)
}
