//! The entries of `poi_files`, and the columns of their lists.

use super::*;

fn load(entry: &str, list: &str) -> Result<Settings, String> {
    read(
        &format!("poi_files = [{entry}]"),
        &[("list.csv", list.as_bytes())],
        &[],
    )
}

fn keys(settings: &Settings) -> Vec<&str> {
    settings.definitions.iter().map(|it| &*it.keys).collect()
}

#[test]
fn a_column_that_only_shares_a_settings_name_breaks_no_list() {
    let list =
        "id,lat,lon,border,window,timezone,Time Zone,dwell\na,1,2,DE/AT,north,x,Central,5m\n";
    let settings = load("'list.csv'", list).unwrap();
    assert_eq!(
        keys(&settings),
        [r#"{"dwell":"5m","id":"a","lat":1.0,"lon":2.0}"#]
    );
    assert!(settings.warnings[0].contains(r#""border" is taken for the list's own"#));

    let slip = "id,lat,lon,dwell\na,1,2,5m\nb,1,2,1h\nc,1,2,5 minuts\n";
    assert!(load("'list.csv'", slip).unwrap_err().contains("line 4"));
}

#[test]
fn an_entrys_keys_hold_for_the_pois_that_they_fit() {
    let list = "name,Store No,wkt,dwell\na,1,POINT (2 1),\nb,2,\"LINESTRING (2 1, 2.01 1)\",1m\n";
    let entry = "{path = 'list.csv', id_column = 'store no', id_prefix = 's', dwell = '5m', buffer_m = 20, purpose = 'site'}";
    let settings = load(entry, list).unwrap();
    let keys = keys(&settings);
    assert_eq!(
        keys[0],
        r#"{"dwell":"5m","id":"s1","lat":1.0,"lon":2.0,"name":"a","purpose":"site"}"#
    );
    assert!(keys[1].starts_with(r#"{"buffer_m":20,"dwell":"1m","id":"s2","name":"b","polygon""#));
    assert!(settings.warnings.is_empty());

    let refused = [
        (
            "{path = 'list.csv', id_colum = 'x'}",
            "did you mean \"id_column\"",
        ),
        (
            "{path = 'list.csv', id_column = 'x'}",
            "none of its columns",
        ),
        ("{path = 'list.csv', id_column = 'dwell'}", "line 2"),
        ("'list.csv'", "set buffer_m"),
    ];
    for (entry, expected) in refused {
        let error = load(entry, list).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn assumptions_repairs_and_an_empty_list_each_get_one_warning() {
    let touching = "\"POLYGON ((0 0, 2 0, 1 1, 2 2, 0 2, 1 1, 0 0))\"";
    let cases = [
        ("id,lat,lon\n".to_owned(), "it lists no POIs"),
        (
            "storenum,lat,lon\n7,1,2".to_owned(),
            "the column \"storenum\" gives the ids",
        ),
        (
            format!("id,wkt\na,{touching}\nb,{touching}"),
            "are repaired",
        ),
    ];
    for (list, expected) in cases {
        let warnings = load("'list.csv'", &list).unwrap().warnings;
        assert!(
            warnings.len() == 1 && warnings[0].contains(expected),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_cell_cannot_forge_a_line_of_an_error() {
    let error = load(
        "'list.csv'",
        "name,polygon\n\"\u{9b}a\",\"\u{1b}[31m\nerror: x\"",
    )
    .unwrap_err();
    assert!(
        !error.contains(char::is_control) && error.contains("no such file"),
        "{error:?}"
    );
}

#[test]
fn a_radius_is_judged_by_the_whole_list_and_by_its_unit() {
    let blanks = String::from_iter((0..60).map(|row| format!("{row},1,2,n/a\n")));
    let circle = |name: &str, cell: &str| {
        let settings = load(
            "'list.csv'",
            &format!("id,lat,lon,{name}\n{blanks}z,1,2,{cell}"),
        )?;
        let keys: serde_json::Value = serde_json::from_str(keys(&settings)[60]).unwrap();
        Ok::<_, String>(keys["circle_m"].as_f64())
    };
    assert_eq!(circle("Radius", "150"), Ok(Some(150.0)));
    assert_eq!(circle("Radius (mile)", "1"), Ok(Some(1609.344)));
    assert_eq!(circle("Radius km", "1.125"), Ok(Some(1125.0)));
    assert_eq!(circle("Circle", "North"), Ok(None));
    assert!(circle("Radius (nm)", "1").unwrap_err().contains("unit"));
    let warnings = load("'list.csv'", "id,lat,lon,Radius_M\na,1,2,150")
        .unwrap()
        .warnings;
    assert!(warnings[0].contains("for circles, name it Radius"));
}

#[test]
fn foreign_columns_and_a_pasted_row_change_no_poi() {
    let list = "id,lat,lon,Polygon,Max Area,area_height,buffer_m\na,1,2,Yes,2500,3,20\na,1,2,Yes,2500,3,20\n";
    assert_eq!(
        keys(&load("'list.csv'", list).unwrap()),
        [r#"{"id":"a","lat":1.0,"lon":2.0}"#]
    );
}

#[test]
fn tag_columns_become_tags() {
    let list = "id,lat,lon,Customer No,Note\na,1,2,007,\n";
    let entry =
        "{path = 'list.csv', tag_columns = ['Customer No', 'Note'], tags = {kind = 'shop'}}";
    let settings = load(entry, list).unwrap();
    assert!(keys(&settings)[0].ends_with(r#""tags":{"Customer No":"007","kind":"shop"}}"#));
    assert_eq!(settings.warnings, [""; 0]);
    assert!(
        load("{path = 'list.csv', tag_columns = ['x']}", list)
            .unwrap_err()
            .contains("no column")
    );
}
