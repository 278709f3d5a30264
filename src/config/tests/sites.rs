//! The defaults of sites, and the keys that they refuse.

use super::*;
use crate::engine::{EnterStop, EventRules, Learning, Poi, Purpose};
use crate::solver::Tuning;

const SITE: &str = "\n[[pois]]\nid = 'dock'\nlat = 47\nlon = 8\npurpose = 'site'\n";

fn poi_of(text: &str) -> Poi {
    let settings = read(text, &[], &[]).unwrap();
    Poi::clone(&settings.definitions[0].poi)
}

fn purposes(list: &str) -> Result<(Vec<Option<Purpose>>, Vec<String>), String> {
    let settings = read(
        "poi_files = ['list.csv']",
        &[("list.csv", list.as_bytes())],
        &[],
    )?;
    let learners = settings
        .definitions
        .iter()
        .map(|defined| defined.poi.learner());
    let purposes = learners.map(|learner| Some(learner?.learning.purpose));
    Ok((purposes.collect(), settings.warnings))
}

#[test]
fn a_catchments_defaults_are_not_forced_on_a_site_by_being_spelt_out() {
    let example = EXAMPLE.split("\n[[pois]]").next().unwrap();
    let all_sites = example.replace(r#"purpose = "catchment""#, "purpose = 'site'");
    let unmarked = SITE.replace("purpose = 'site'", "");
    for text in [
        SITE.to_owned(),
        example.to_owned() + SITE,
        all_sites + &unmarked,
    ] {
        let poi = poi_of(&text);
        assert_eq!(poi.rules, EventRules::for_sites());
        let learner = poi.learner().unwrap();
        assert_eq!(learner.learning, Learning::for_sites());
        assert_eq!(learner.tuning, Tuning::for_sites());
    }
}

#[test]
fn any_other_key_that_is_written_wins() {
    let shared = "events = {assume_parked = false, enter_stop = 'off'}\n\
                  learning = {every = '1h', max_area = 0.3, cover = 60, stop_radius_m = 50}";
    let poi = poi_of(&format!("{shared}{SITE}window = '7d'"));
    assert_eq!(
        (poi.rules.assume_parked, poi.rules.enter_stop),
        (false, EnterStop::Off)
    );
    assert_eq!(poi.rules.stop_radius_m, Metres(50.0));
    let learner = poi.learner().unwrap();
    assert_eq!(learner.learning.every, Span::from_hours(1));
    assert_eq!(learner.learning.window, Span::from_days(7));
    assert_eq!(learner.tuning, Tuning::for_sites());
}

#[test]
fn among_sites_a_catchment_and_a_fixed_poi_keep_their_own_defaults() {
    let unmarked = SITE.replace("purpose = 'site'", "");
    for own in ["purpose = 'catchment'", "circle_m = 50"] {
        let alone = poi_of(&format!("{unmarked}{own}"));
        assert_eq!(
            poi_of(&format!("learning.purpose = 'site'{unmarked}{own}")),
            alone
        );
        assert_eq!(alone.rules, EventRules::default());
    }
}

#[test]
fn a_key_that_means_nothing_for_the_purpose_is_refused_by_name() {
    let catchment = SITE.replace("purpose = 'site'", "");
    let cases = [
        (SITE, "max_area = 0.2", "max_area means nothing for a site"),
        (SITE, "alpha = 1", "alpha means nothing for a site"),
        (SITE, "pin_poi = true", "pin_poi means nothing for a site"),
        (SITE, "min_stop = 'off'", "a site is learned from stops"),
        (SITE, "circle_m = 50", "purpose is for learned POIs"),
        (SITE, "enter_stop = 'soon'", r#"or "auto" for a site"#),
        (&catchment, "min_stops = 5", "min_stops is for sites"),
        (
            &catchment,
            "enter_stop = 'auto'",
            "only a site learns its wait",
        ),
        (
            &catchment,
            "purpose = 'depot'",
            r#"use one of ["catchment", "site"]"#,
        ),
    ];
    for (poi, key, expected) in cases {
        let error = read(&format!("{poi}{key}"), &[], &[]).unwrap_err();
        assert!(
            error.contains(expected) && error.contains("dock"),
            "{error}"
        );
    }
}

#[test]
fn a_lists_purpose_column_is_ours_only_if_it_names_one_of_our_purposes() {
    let ours = purposes("id,lat,lon,purpose\na,47,8,site\nb,48,8,\n").unwrap();
    assert_eq!(
        ours,
        (vec![Some(Purpose::Site), Some(Purpose::Catchment)], vec![])
    );

    for (list, purpose) in [
        (
            "id,lat,lon,purpose\na,47,8,delivery\n",
            Some(Purpose::Catchment),
        ),
        (
            "id,lat,lon,purposes\na,47,8,site\n",
            Some(Purpose::Catchment),
        ),
        ("id,lat,lon,purpose,circle_m\na,47,8,site,50\n", None),
    ] {
        let (found, warnings) = purposes(list).unwrap();
        assert_eq!(found, [purpose]);
        assert!(warnings[0].contains("purpose"));
    }
    let typo = purposes("id,lat,lon,purpose\na,47,8,site\nb,48,8,stie\n").unwrap_err();
    assert!(typo.contains(r#""stie" is not a choice"#), "{typo}");
}

#[test]
fn the_defaults_of_sites_can_change_without_those_of_catchments() {
    let table = |keys: &str| serde_json::from_str(keys).unwrap();
    let mut defaults = read("", &[], &[]).unwrap().defaults;
    let for_sites = table(r#"{"min_stop": "2s", "exit_delay": "1s"}"#);
    defaults.set_for_sites(for_sites).unwrap();
    let seconds = |purpose: &str| {
        let keys = format!(r#"{{"id": "a", "lat": 47, "lon": 8, "purpose": "{purpose}"}}"#);
        let poi = defaults.define_from_api(table(&keys)).unwrap().poi;
        let min_stop = poi.learner().unwrap().learning.min_stop.0;
        (
            min_stop.map(|span| span.seconds()),
            poi.rules.exit_delay.seconds(),
        )
    };
    assert_eq!(seconds("site"), (Some(2.0), 1.0));
    assert_eq!(seconds("catchment"), (None, 0.0));
}
