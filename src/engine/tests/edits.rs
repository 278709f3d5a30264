//! Editing one POI at a time.

use super::*;

const IDS: u32 = 24;

fn random_poi(id: &str, schedule: &[Slot], random: &mut fastrand::Rng) -> Poi {
    // On a lattice, so that POIs often land in one spot.
    let centre = place(
        450.0 * f64::from(random.u8(..14)),
        450.0 * f64::from(random.u8(..3)),
    );
    let separation = Metres([0.0, 20.0, 200.0][random.usize(..3)]);
    let exclusive = random.u8(..5) > 0;
    let mut poi = if random.bool() {
        let learning = Learning {
            exclusive,
            separation_m: separation,
            every: Span::from_mins(random.i64(1..4)),
            resolution: 3,
            ..Learning::default()
        };
        learned_with(id, centre, learning, Borders::default(), schedule)
    } else {
        let radius = Metres(30.0 + 200.0 * random.f64());
        let kind = PoiKind::Fixed {
            shape: Arc::new(Shape::circle(Circle { centre, radius })),
            separation: exclusive.then_some(separation),
        };
        Poi::new(id.into(), EventRules::default(), kind)
    };
    poi.rules.reorder = Span::from_secs(random.i64(0..11));
    poi
}

/// Runs a few of the rounds that are due, and describes all that the planner
/// has done since the last call.
fn effects(planner: &mut Planner, rounds: usize, now: Time) -> Vec<String> {
    let mut effects = vec![format!("backlog {}", planner.backlog())];
    for _ in 0..rounds {
        let Some(request) = planner.poll_request(now) else {
            assert_eq!(planner.backlog(), 0);
            break;
        };
        effects.push(format!("{:?}", request.pois().collect::<Vec<_>>()));
        planner.handle_outcome(request.into_job(Vec::new()).run(), now);
    }
    while let Some(notice) = planner.poll_notice() {
        effects.push(match notice {
            Notice::Timetable(timetable) => format!("{:?}", timetable.fences),
            other => format!("{other:?}"),
        });
    }
    for change in planner.take_poi_changes() {
        effects.push(match change {
            PoiChange::Set(poi) => format!("{poi:?}"),
            PoiChange::Remove(id) => format!("remove {id}"),
        });
    }
    effects.push(format!("{:?}", planner.take_changes()));
    effects.push(format!("{:?}", planner.next_deadline(false, now)));
    effects
}

#[test]
fn a_run_of_edits_has_the_effects_of_setting_all_the_pois_each_time() {
    let mut refusals = 0;
    let mut largest_group = 0;
    for seed in 0..4 {
        let mut random = fastrand::Rng::with_seed(seed);
        let slots = [Vec::new(), Slot::commute()][seed as usize % 2].clone();
        let mut pois: BTreeMap<PoiId, Arc<Poi>> = BTreeMap::new();
        let mut edited = PoiSet::default();
        let mut by_edits = Planner::default();
        let mut by_sets = Planner::default();
        by_edits.start_journal();
        by_sets.start_journal();
        for step in 0..250 {
            let now = at(25 * step);
            let id = PoiId::from(random.u32(..IDS).to_string().as_str());
            let poi = match random.u8(..8) {
                0 | 1 => None,
                2 => pois.get(&id).map(|same| Arc::new(Poi::clone(same))),
                _ => Some(Arc::new(random_poi(id.as_str(), &slots, &mut random))),
            };
            let others = pois.values().filter(|other| other.id != id);
            let whole = PoiSet::new(others.chain(&poi).cloned().collect());
            let change = edited.edit(&id, poi);
            assert_eq!(change.as_ref().err(), whole.as_ref().err());
            if let (Ok(change), Ok(whole)) = (change, whole) {
                assert!(edited.groups().eq(whole.groups()));
                by_edits.regroup(change, now);
                by_sets.set_pois(&whole, now);
                pois = whole.iter().map(|p| (p.id.clone(), p.clone())).collect();
            } else {
                refusals += 1;
            }
            assert!(edited.iter().eq(pois.values()));
            let sizes = edited.groups().map(|group| group.members.len());
            largest_group = sizes.fold(largest_group, usize::max);

            if random.bool() {
                by_edits.handle_tick(now, vec![(id.clone(), 7)]);
                by_sets.handle_tick(now, vec![(id, 7)]);
            }
            let rounds = random.usize(..3);
            assert_eq!(
                effects(&mut by_edits, rounds, now),
                effects(&mut by_sets, rounds, now),
                "seed {seed}, step {step}"
            );
        }
    }
    assert!(refusals > 50 && largest_group > 4);
}

fn edit(pois: &mut PoiSet, planner: &mut Planner, id: &str, poi: Option<Poi>) {
    let change = pois.edit(&id.into(), poi.map(Arc::new)).unwrap();
    planner.regroup(change, START);
}

#[test]
fn an_edit_disturbs_no_other_group_and_an_equal_poi_disturbs_none() {
    let poi = |id: &str| learned(id, ORIGIN, coarse());
    let mut pois = set_of(&[poi("a"), poi("b"), poi("c")]).unwrap();
    let mut planner = Planner::default();
    planner.set_pois(&pois, START);
    effects(&mut planner, 0, START);

    edit(&mut pois, &mut planner, "b", Some(poi("b")));
    edit(&mut pois, &mut planner, "unknown", None);
    assert!(planner.poll_notice().is_none());

    edit(&mut pois, &mut planner, "a", None);
    assert!(matches!(planner.poll_notice(), Some(Notice::NoFence(_))));
    assert!(planner.poll_notice().is_none());
    assert_eq!(planner.backlog(), 2);
    let request = planner.poll_request(START).unwrap();
    assert!(request.pois().eq([&PoiId::from("b")]));
}

#[test]
fn a_poi_that_is_set_and_then_removed_in_one_batch_stays_removed() {
    let mut engine = Engine::new(Filter::default(), Capacity::default(), START);
    let mut pois = PoiSet::default();
    for (id, exists) in [
        ("a", true),
        ("b", true),
        ("a", false),
        ("b", false),
        ("b", true),
    ] {
        let poi = exists.then(|| learned(id, ORIGIN, coarse()));
        edit(&mut pois, &mut engine.planner, id, poi);
    }
    let changes = engine.planner.take_poi_changes();
    engine.tracker.apply(&changes, START);
    assert!(
        engine
            .tracker
            .fence_versions()
            .map(|(id, _)| id)
            .eq([&PoiId::from("b")])
    );
}

#[test]
fn many_exclusive_pois_can_be_removed_and_added_again() {
    let poi = |number: u32| {
        let centre = place(f64::from(number % 40) * 1e3, f64::from(number / 40) * 1e3);
        let radius = Metres(100.0);
        let kind = PoiKind::Fixed {
            shape: Arc::new(Shape::circle(Circle { centre, radius })),
            separation: Some(Metres(0.0)),
        };
        Arc::new(Poi::new(
            number.to_string().as_str().into(),
            EventRules::default(),
            kind,
        ))
    };
    let mut random = fastrand::Rng::with_seed(1);
    for count in [7, 25, 37, 220, 1300] {
        let mut all: Vec<Arc<Poi>> = (0..count).map(poi).collect();
        let mut pois = PoiSet::new(all.clone()).unwrap();
        for share in [0.3, 0.9, 1.0] {
            random.shuffle(&mut all);
            let some = &all[..(share * f64::from(count)) as usize];
            for poi in some {
                assert_eq!(pois.edit(&poi.id, None).unwrap().formed.len(), 0);
            }
            for poi in some {
                let change = pois.edit(&poi.id, Some(poi.clone())).unwrap();
                assert_eq!((change.dissolved.len(), change.formed.len()), (0, 1));
            }
        }
        assert_eq!(pois.iter().count(), all.len());
    }
}
