use std::collections::HashMap;

use super::*;

/// Midnight before a Monday.
const MONDAY: Time = Time::from_secs(1_767_571_200);

fn hour_of_fixes(city: &City, hour: i64) -> Vec<(DeviceId, Reading)> {
    let from = MONDAY + Span::from_hours(hour);
    city.fixes(from)
        .take_while(|(_, reading)| reading.time < from + Span::from_hours(1))
        .collect()
}

#[test]
fn the_seed_decides_the_trace() {
    let trace = |seed| {
        City::new(&CityPlan {
            seed,
            ..CityPlan::default()
        })
        .fixes(MONDAY)
        .take(500)
        .collect::<Vec<_>>()
    };
    assert_eq!(trace(1), trace(1));
    assert_ne!(trace(1), trace(2));
}

#[test]
fn vehicles_report_in_order_drive_at_town_speeds_and_stop_at_pois() {
    let city = City::new(&CityPlan {
        noise: Metres(0.0),
        ..CityPlan::default()
    });
    let fixes = hour_of_fixes(&city, 8);
    assert!(fixes.is_sorted_by_key(|(_, reading)| reading.time));
    let mut latest = HashMap::new();
    let mut stops = 0;
    for (device, reading) in fixes {
        let Some(last) = latest.insert(device, reading) else {
            continue;
        };
        let metres = last.position.distance(reading.position).0;
        assert!(metres / (reading.time - last.time).seconds() < 16.0);
        stops += usize::from(
            metres == 0.0
                && city
                    .pois()
                    .iter()
                    .any(|(_, poi)| poi.distance(reading.position).0 < 60.0),
        );
    }
    assert!(stops > 1000, "{stops}");
}

#[test]
fn mornings_are_busier_than_nights_and_use_other_streets_than_evenings() {
    let city = City::new(&CityPlan::default());
    let [night, morning, evening] = [2, 8, 18].map(|hour| hour_of_fixes(&city, hour));
    assert!(morning.len() > 2 * night.len());
    for (id, poi) in city.pois() {
        let mean_offset = |fixes: &[(DeviceId, Reading)]| {
            let near = fixes
                .iter()
                .map(|(_, reading)| reading.position)
                .filter(|at| at.distance(*poi).0 < 500.0);
            let offsets: Vec<_> = near.map(|at| at.offset_from(*poi)).collect();
            let count = offsets.len() as f64;
            offsets.iter().fold((0.0, 0.0), |mean, (east, north)| {
                (mean.0 + east / count, mean.1 + north / count)
            })
        };
        let (early, late) = (mean_offset(&morning), mean_offset(&evening));
        assert!(
            f64::hypot(early.0 - late.0, early.1 - late.1) > 150.0,
            "{id}: {early:?} and {late:?}"
        );
    }
}

#[test]
fn at_each_site_some_vehicles_stand_for_min_stop_and_more_drive_past() {
    for (seed, min_stop) in [(1, Span::from_mins(4)), (2, Span::from_mins(20))] {
        let city = City::new(&CityPlan {
            seed,
            vehicles: 1,
            noise: Metres(0.0),
            min_stop: Some(min_stop),
            ..CityPlan::default()
        });
        let fixes = city.fixes(MONDAY).take(50_000);
        let mut arrivals: HashMap<DeviceId, Reading> = HashMap::new();
        let mut stays = Vec::new();
        for (device, reading) in fixes {
            let arrival = arrivals.entry(device).or_insert(reading);
            if arrival.position != reading.position {
                // The trace may begin in the middle of a call.
                if arrival.time > MONDAY + Span::from_mins(1) {
                    stays.push((arrival.position, reading.time - arrival.time));
                }
                *arrival = reading;
            }
        }

        assert_eq!(city.sites().count(), 3);
        for (id, address) in city.sites() {
            let near = stays.iter().filter(|(at, _)| at.distance(address).0 < 80.0);
            let (calls, others): (Vec<Span>, Vec<Span>) = near
                .map(|(_, stood)| *stood)
                .partition(|stood| *stood > min_stop);
            assert!(calls.len() >= 5, "{id}: {calls:?}");
            assert!(others.len() > 2 * calls.len(), "{id}");
            // No halt is so long that it could be taken for a call.
            assert!(others.iter().all(|stood| *stood < min_stop.times(0.4)));
        }
    }
}
