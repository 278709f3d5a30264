//! The fixes around the POI, by device.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{anyhow, ensure};

use super::setup::Setup;
use crate::cli::stderr::say;
use crate::cli::trace_args::TraceArgs;
use crate::config::Settings;
use crate::model::{DeviceId, Fix, Grid, Linger, METRES_A_DEGREE, Metres, Position, Reading, Time};
use crate::solver::{Fold, Tracks};

const NO_FIXES: &str = "there are no fixes: see what `geofenced convert` reads";
const ONLY_VAGUE_FIXES: &str =
    "every fix near the POI is too vague: raise filter.max_accuracy_m with --config";

pub(super) struct Trace {
    /// What messages call the files.
    name: String,
    /// Each device's readings, in time order and without duplicates.
    devices: BTreeMap<DeviceId, Vec<Reading>>,
    /// How near any fix came to the POI, to explain a trace that misses it.
    nearest: Nearest,
    /// The same for the POI with its latitude and longitude swapped.
    nearest_swapped: Option<Nearest>,
}

/// The least distance so far from any fix to a position.
struct Nearest {
    to: Position,
    distance: Metres,
}

impl Nearest {
    fn to(to: Position) -> Self {
        Self {
            to,
            distance: Metres(f64::INFINITY),
        }
    }

    fn update(&mut self, position: Position) {
        // The difference in latitude rules out most fixes without trigonometry.
        let least_distance = (position.lat - self.to.lat).abs() * METRES_A_DEGREE;
        if least_distance < self.distance.0 {
            self.distance = Metres(self.distance.0.min(position.distance(self.to).0));
        }
    }
}

impl Trace {
    /// Keeps only what one of the `setups` needs, so that memory does not grow
    /// with fixes far from the POI.
    pub(super) fn read(
        reader: &TraceArgs,
        files: &[PathBuf],
        settings: &Settings,
        setups: &[Setup],
    ) -> anyhow::Result<Self> {
        let widest_grid = setups
            .iter()
            .map(|setup| &setup.grid)
            .max_by(|a, b| a.radius().0.total_cmp(&b.radius().0))
            .ok_or_else(|| anyhow!("there is nothing to design"))?;
        // To measure stops, far fixes are needed too: only they show that a
        // device left between two stops at the same spot.
        let keeps_far_fixes = setups.iter().any(|setup| setup.flags.min_stop.0.is_some());
        Self::read_around(reader, files, settings, widest_grid, keeps_far_fixes)
    }

    /// Keeps the fixes beyond the grid too.
    pub(super) fn read_whole(
        reader: &TraceArgs,
        files: &[PathBuf],
        settings: &Settings,
        grid: &Grid,
    ) -> anyhow::Result<Self> {
        Self::read_around(reader, files, settings, grid, true)
    }

    fn read_around(
        reader: &TraceArgs,
        files: &[PathBuf],
        settings: &Settings,
        grid: &Grid,
        keeps_far_fixes: bool,
    ) -> anyhow::Result<Self> {
        let max_accuracy = settings.filter.max_accuracy_m;
        let mut trace = Self::new(files, grid.centre());
        let mut vague_fixes = 0_u64;
        reader.stream(files, &settings.decoder, true, &mut |_, arrived| {
            let Some(fix) = arrived.fix() else {
                return Ok(());
            };
            trace.update_nearest(fix.reading.position, grid);
            let is_near = grid.counting_cell(fix.reading.position).is_some();
            if fix.reading.accuracy > max_accuracy {
                vague_fixes += u64::from(is_near);
            } else if is_near || keeps_far_fixes {
                trace.add(fix);
            }
            Ok(())
        })?;
        if vague_fixes > 0 {
            say(&format!(
                "note: {}: left out {vague_fixes} fixes vaguer than filter.max_accuracy_m, \
                 {max_accuracy}",
                trace.name
            ));
        }
        trace.sort_and_deduplicate();
        Ok(trace)
    }

    fn new(files: &[PathBuf], poi: Position) -> Self {
        let mut name = files[0].display().to_string();
        if files.len() > 1 {
            name.push_str(" and the other files");
        }
        Self {
            name,
            devices: BTreeMap::new(),
            nearest: Nearest::to(poi),
            nearest_swapped: Position::new(poi.lon, poi.lat).map(Nearest::to),
        }
    }

    fn update_nearest(&mut self, position: Position, grid: &Grid) {
        self.nearest.update(position);
        // A swap is only suspected for as long as no fix has been near the POI.
        if self.nearest.distance > grid.radius()
            && let Some(swapped) = &mut self.nearest_swapped
        {
            swapped.update(position);
        }
    }

    fn add(&mut self, fix: Fix) {
        // `entry` would need an owned id for every fix.
        if let Some(readings) = self.devices.get_mut(fix.device) {
            readings.push(fix.reading);
        } else {
            self.devices.insert(fix.device.into(), vec![fix.reading]);
        }
    }

    fn sort_and_deduplicate(&mut self) {
        let key = |reading: &Reading| {
            let Position { lat, lon } = reading.position;
            (reading.time, lat.to_bits(), lon.to_bits())
        };
        for readings in self.devices.values_mut() {
            readings.sort_unstable_by_key(key);
            readings.dedup_by_key(|reading| key(reading));
        }
    }

    /// Each device with its readings, in time order.
    pub(super) fn devices(&self) -> impl Iterator<Item = (&str, &[Reading])> {
        let devices = self.devices.iter();
        devices.map(|(id, readings)| (id.as_str(), readings.as_slice()))
    }

    /// The time of the last fix, or why there is none.
    pub(super) fn latest(&self) -> anyhow::Result<Time> {
        let lasts = self.devices.values().filter_map(|readings| readings.last());
        let cause = if self.nearest.distance.0.is_infinite() {
            NO_FIXES
        } else {
            ONLY_VAGUE_FIXES
        };
        let latest = lasts.map(|reading| reading.time).max();
        latest.ok_or_else(|| anyhow!("{}: {cause}", self.name))
    }

    /// The fixes that count, or why there are none.
    pub(super) fn tracks(&self, setup: &Setup) -> anyhow::Result<Tracks> {
        let tracks = tracks_during(&self.counted(setup), setup, |_| true);
        ensure!(
            tracks.fixes() > 0,
            "{}: {}",
            self.name,
            self.why_empty(setup)
        );
        Ok(tracks)
    }

    /// The time of the last fix that counts.
    pub(super) fn end(&self, setup: &Setup) -> Time {
        self.counted(setup)
            .iter()
            .filter_map(|readings| Some(readings.last()?.time))
            .max()
            .unwrap_or_default()
    }

    /// Cuts the trace into `count` periods with equally many fixes, and holds
    /// out each in turn.
    pub(super) fn folds(&self, setup: &Setup, count: usize) -> anyhow::Result<Vec<Fold>> {
        let name = &self.name;
        let users = self.tracks(setup)?.users().len();
        ensure!(
            users >= setup.flags.min_users as usize,
            "{name}: too few users to tune on, {users}: give a longer trace, or lower --min-users"
        );
        let counted = self.counted(setup);
        let mut times: Vec<Time> = counted
            .iter()
            .flatten()
            .map(|reading| reading.time)
            .collect();
        times.sort_unstable();
        let start_of = |period: usize| {
            let first_fix = period * times.len() / count;
            times.get(first_fix).copied().unwrap_or(Time::MAX)
        };

        let mut folds = Vec::new();
        for period in 0..count {
            let held_out = start_of(period)..start_of(period + 1);
            let train = tracks_during(&counted, setup, |time| !held_out.contains(&time));
            let test = tracks_during(&counted, setup, |time| held_out.contains(&time));
            if train.fixes() > 0 && test.fixes() > 0 {
                folds.push(Fold { train, test });
            }
        }
        ensure!(
            !folds.is_empty(),
            "{name}: its fixes all have one time, so none can be held out: give a longer trace"
        );
        Ok(folds)
    }

    /// The readings that count, for each user who has enough of them.
    fn counted(&self, setup: &Setup) -> Vec<Vec<Reading>> {
        self.devices
            .values()
            .map(|readings| counted_readings(readings, setup))
            .filter(|counted| counted.len() >= setup.flags.min_fixes)
            .collect()
    }

    fn why_empty(&self, setup: &Setup) -> String {
        let min_fixes = setup.flags.min_fixes;
        if let Some(miss) = self.why_it_misses(&setup.grid) {
            miss
        } else if min_fixes > 1 {
            format!("no user has {min_fixes} fixes that count near the POI: lower --min-fixes")
        } else if let Some(stop) = setup.flags.min_stop.0 {
            format!("no device stays {stop} near the POI: lower --min-stop, or raise --stop-radius")
        } else {
            ONLY_VAGUE_FIXES.to_owned()
        }
    }

    /// The cause and the remedy, if no fix at all is within the grid's radius.
    pub(super) fn why_it_misses(&self, grid: &Grid) -> Option<String> {
        let radius = grid.radius();
        let distance = self.nearest.distance;
        if distance.0.is_infinite() {
            return Some(NO_FIXES.to_owned());
        }
        (distance > radius).then(|| {
            let remedy = self.remedy_for_distance();
            format!(
                "no fix is within {radius} of the POI, and the nearest is {distance} away: {remedy}"
            )
        })
    }

    fn remedy_for_distance(&self) -> String {
        if let Some(Nearest { to, distance }) = &self.nearest_swapped
            && distance.0 < self.nearest.distance.0 / 10.0
        {
            let Position { lat, lon } = to;
            return format!(
                "latitude and longitude look swapped, as one is {distance} from --poi {lat},{lon}"
            );
        }
        "check --poi, or raise --radius".to_owned()
    }
}

/// Those of one device's readings that are near the POI and, with `--min-stop`,
/// far enough into a stop.
fn counted_readings(readings: &[Reading], setup: &Setup) -> Vec<Reading> {
    let Some(first) = readings.first() else {
        return Vec::new();
    };
    let stop_radius = Metres(setup.flags.stop_radius_m);
    let mut linger = Linger::start(first);
    let mut counted = Vec::new();
    for reading in readings {
        if let Some(min_stop) = setup.flags.min_stop.0
            && linger.advance(reading, stop_radius) < min_stop
        {
            continue;
        }
        if setup.grid.counting_cell(reading.position).is_some() {
            counted.push(*reading);
        }
    }
    counted
}

fn tracks_during(users: &[Vec<Reading>], setup: &Setup, includes: impl Fn(Time) -> bool) -> Tracks {
    let positions = |readings: &Vec<Reading>| {
        readings
            .iter()
            .filter(|reading| includes(reading.time))
            .map(|reading| reading.position)
            .collect()
    };
    Tracks::new(&setup.grid, users.iter().map(positions))
}
