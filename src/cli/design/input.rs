//! The fixes around the POI, by device.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{anyhow, ensure};

use super::flags::Setup;
use super::say;
use crate::cli::trace_args::TraceArgs;
use crate::config::Settings;
use crate::model::{DeviceId, Linger, Metres, Position, Reading, Time};
use crate::solver::{Fold, Tracks};

pub struct Trace {
    /// The first file, for messages.
    name: String,
    /// In time order, each once.
    devices: BTreeMap<DeviceId, Vec<Reading>>,
    nearest: Nearest,
    /// To the POI with its latitude and longitude swapped.
    nearest_swapped: Option<Nearest>,
}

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

    fn see(&mut self, position: Position) {
        if (position.lat - self.to.lat).abs() * crate::model::METRES_A_DEGREE < self.distance.0 {
            self.distance = Metres(self.distance.0.min(position.distance(self.to).0));
        }
    }
}

impl Trace {
    /// Keeps only what one of the `setups` needs, so that memory does not grow with fixes far from the POI.
    pub fn read(
        reader: &TraceArgs,
        files: &[PathBuf],
        settings: &Settings,
        setups: &[Setup],
    ) -> anyhow::Result<Self> {
        let widest = setups
            .iter()
            .map(|setup| &setup.grid)
            .max_by(|a, b| a.radius().0.total_cmp(&b.radius().0));
        let grid = widest.ok_or_else(|| anyhow!("there is nothing to design"))?;
        // Only a fix elsewhere shows that a device left between two stops at one place.
        let keeps_all = setups.iter().any(|setup| setup.flags.min_stop.0.is_some());
        let (poi, mut vague) = (grid.centre(), 0_u64);
        let more = if files.len() > 1 {
            " and the other files"
        } else {
            ""
        };
        let mut trace = Self {
            name: format!("{}{more}", files[0].display()),
            devices: BTreeMap::new(),
            nearest: Nearest::to(poi),
            nearest_swapped: Position::new(poi.lon, poi.lat).map(Nearest::to),
        };
        reader.stream(files, &settings.decoder, true, &mut |_, fix| {
            let Some(fix) = fix else { return Ok(()) };
            let (position, is_near) = (
                fix.reading.position,
                grid.counting_cell(fix.reading.position).is_some(),
            );
            trace.nearest.see(position);
            if trace.nearest.distance > grid.radius() {
                trace
                    .nearest_swapped
                    .iter_mut()
                    .for_each(|nearest| nearest.see(position));
            }
            if fix.reading.accuracy > settings.filter.max_accuracy_m {
                vague += u64::from(is_near);
            } else if is_near || keeps_all {
                match trace.devices.get_mut(fix.device) {
                    Some(readings) => readings.push(fix.reading),
                    None => drop(trace.devices.insert(fix.device.into(), vec![fix.reading])),
                }
            }
            Ok(())
        })?;
        if vague > 0 {
            let limit = settings.filter.max_accuracy_m;
            say(&format!(
                "note: {}: left out {vague} fixes vaguer than filter.max_accuracy_m, {limit}\n",
                trace.name
            ));
        }
        for readings in trace.devices.values_mut() {
            let key = |reading: &Reading| {
                (
                    reading.time,
                    reading.position.lat.to_bits(),
                    reading.position.lon.to_bits(),
                )
            };
            readings.sort_unstable_by_key(key);
            readings.dedup_by_key(|reading| key(reading));
        }
        Ok(trace)
    }

    /// The fixes that count, or why there are none.
    pub fn tracks(&self, setup: &Setup) -> anyhow::Result<Tracks> {
        let tracks = during(&self.counted(setup), setup, |_| true);
        ensure!(
            tracks.fixes() > 0,
            "{}: {}",
            self.name,
            self.why_empty(setup)
        );
        Ok(tracks)
    }

    /// The time of the last fix that counts.
    pub fn end(&self, setup: &Setup) -> Time {
        self.counted(setup)
            .iter()
            .filter_map(|readings| Some(readings.last()?.time))
            .max()
            .unwrap_or_default()
    }

    /// Cuts the trace into `count` periods with equally many fixes, and holds out each in turn.
    pub fn folds(&self, setup: &Setup, count: usize) -> anyhow::Result<Vec<Fold>> {
        let users = self.tracks(setup)?.users().len();
        ensure!(
            users >= setup.flags.min_users as usize,
            "{}: too few users to tune on, {users}: give a longer trace, or lower --min-users",
            self.name
        );
        let counted = self.counted(setup);
        let mut times: Vec<Time> = counted
            .iter()
            .flatten()
            .map(|reading| reading.time)
            .collect();
        times.sort_unstable();
        let start = |fold: usize| {
            times
                .get(fold * times.len() / count)
                .copied()
                .unwrap_or(Time::MAX)
        };
        let fold = |fold: usize| {
            let period = start(fold)..start(fold + 1);
            let train = during(&counted, setup, |time| !period.contains(&time));
            Fold {
                train,
                test: during(&counted, setup, |time| period.contains(&time)),
            }
        };
        let folds: Vec<Fold> = (0..count)
            .map(fold)
            .filter(|fold| fold.train.fixes().min(fold.test.fixes()) > 0)
            .collect();
        ensure!(
            !folds.is_empty(),
            "{}: its fixes all have one time, so none can be held out: give a longer trace",
            self.name
        );
        Ok(folds)
    }

    /// For each user with enough of them, the readings that count.
    fn counted(&self, setup: &Setup) -> Vec<Vec<Reading>> {
        let (flags, grid) = (&setup.flags, &setup.grid);
        let counted = |readings: &Vec<Reading>| {
            let mut linger = Linger::start(readings.first()?);
            let mut has_stopped = |reading: &Reading| {
                flags.min_stop.0.is_none_or(|least| {
                    linger.advance(reading, Metres(flags.stop_radius_m)) >= least
                })
            };
            let counts = |reading: &Reading| {
                has_stopped(reading) && grid.counting_cell(reading.position).is_some()
            };
            let counted: Vec<Reading> = readings.iter().copied().filter(counts).collect();
            (counted.len() >= flags.min_fixes).then_some(counted)
        };
        self.devices.values().filter_map(counted).collect()
    }

    fn why_empty(&self, setup: &Setup) -> String {
        let (radius, distance, flags) = (setup.grid.radius(), self.nearest.distance, &setup.flags);
        if distance.0.is_infinite() {
            return "there are no fixes: see what `geofenced convert` reads".to_owned();
        }
        if distance > radius {
            let swapped = self
                .nearest_swapped
                .as_ref()
                .filter(|swapped| swapped.distance.0 < distance.0 / 10.0);
            let remedy =
                swapped.map_or("check --poi, or raise --radius".to_owned(), |Nearest { to, distance }| {
                    format!(
                        "latitude and longitude look swapped, as one is {distance} from --poi {},{}",
                        to.lat, to.lon
                    )
                });
            return format!(
                "no fix is within {radius} of the POI, and the nearest is {distance} away: {remedy}"
            );
        }
        match (flags.min_stop.0, flags.min_fixes) {
            (Some(stop), ..=1) => {
                format!(
                    "no device stays {stop} near the POI: lower --min-stop, or raise --stop-radius"
                )
            }
            (_, 2..) => {
                format!(
                    "no user has {} fixes that count near the POI: lower --min-fixes",
                    flags.min_fixes
                )
            }
            _ => "every fix near the POI is too vague: raise filter.max_accuracy_m with --config"
                .to_owned(),
        }
    }
}

fn during(users: &[Vec<Reading>], setup: &Setup, includes: impl Fn(Time) -> bool) -> Tracks {
    let positions = |readings: &Vec<Reading>| {
        readings
            .iter()
            .filter(|reading| includes(reading.time))
            .map(|reading| reading.position)
            .collect()
    };
    Tracks::new(&setup.grid, users.iter().map(positions))
}
