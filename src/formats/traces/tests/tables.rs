use super::*;

#[test]
fn tables_are_read_however_they_are_laid_out() {
    let tables = [
        "id\ttime\tlat\tlon\nZoë\t2026-03-22T14:05:09Z\t-33,5\t18,25",
        "sep=;\nid;time;lat;lon\nZoë;22.03.26 14:05:09;\u{2212}33,5;18,25;;\n;;;",
        "id|time|lat|lon\nZoë|1774188309|-33.5|18.25",
        "id   time  lat lon\nZoë  1774188309   -33.5 18.25",
        "Latitude, longitude and more\nExported,2026,3\n\nid,time,lat,lon\n\n# a remark\nZoë,1774188309,-33.5,18.25\nid,time,lat,lon",
        "\"id\", \"time\", \"lat\", \"lon\"\n\"Zoë\", \"1774188309\", -33.5 , \u{a0}18.25",
        "note,id,time,lat,lon\n\"two\nlines, \"\"quoted\"\"\",Zoë,1774188309,\"-33,5\",18.25",
        "# Timestamp,MMSI,Latitude,Longitude,ETA\n22/03/2026 14:05:09,Zoë,-33.5,18.25,23/03/2026 00:00:00",
        "event-id,timestamp,location-long,location-lat,tag-local-identifier,individual-local-identifier\n1,2026-03-22 14:05:09.000,18.25,-33.5,t,Zoë",
        "X,Y,Unit ID,GPS Time (UTC)\n18.25,-33.5,Zoë,2026/03/22 14:05:09+00",
        "Fahrzeug;Datum;Uhrzeit;Breitengrad;Längengrad\nZoë;22.03.2026;14.05.09;-33,5;18,25",
        "deviceId,received_at,fixTime,latitudeE7,longitudeE7\nZoë,1774188399,1774188309,-335000000,182500000",
        "id,LOCAL DATE,LOCAL TIME,UTC DATE,UTC TIME,lat,lon\nZoë,2026/03/23,01:05:09,2026/03/22,14:05:09,-33.5,18.25",
        "id,year,month,day,hour,minute,second,lat,lon\nZoë,2026,3,22,14,5,9,-33.5,18.25",
        "id,date,time,lat,lon\nZoë,2026-03-22 00:00:00,2:05:09 PM,33.5 S,E18.25",
        "id,date,time,LATITUDE N/S,LONGITUDE E/W\nZoë,20260322,140509,33.5S,018.25E",
        "id,time,tz,lat,lon\nZoë,2026-03-22 16:05:09,+02:00,-33.5,18.25",
        "id,time,lat,lat_dir,lon,lon_dir\nZoë,1774188309,3330.000,S,01815.000,E",
        "id,time,lat,lon,lat_error\nZoë,46103.5869097222,33°30'00\"S,18°15'E,3",
        "id,time,Lat/Lng\nZoë,1774188309,\"-33.5, 18.25\"",
        "id,time,geometry\nZoë,1774188309,POINT (18.25 -33.5)",
        "id,time,lon_lat\nZoë,1774188309,18.25 -33.5",
        "gps_device_id,Time (GMT+02:00),lat,lon\nZoë,2026-03-22 16:05:09,－３３．５,18.25",
        "id,Time [Europe/Zurich],lat,lon\nZoë\0\0,2026-03-22 15:05:09,-33.5,18.25",
        "id,moment,lat,lon,status\nZoë,2026-03-22T14:05:09Z,-33.5,18.25,0",
    ];
    for table in tables {
        assert_eq!(rows(table), [FIX], "{table}");
        assert_eq!(report(table).skipped, 0, "{table}");
    }
}

#[test]
fn the_manuals_times_are_one_instant() {
    let times: Vec<_> = code_blocks("times").flat_map(str::lines).collect();
    assert_eq!(times.len(), 10);
    for time in times {
        assert_eq!(
            rows(format!("time;lat;lon\n{time};1;2")),
            ["log,2026-03-02T14:05:09Z,1,2"]
        );
    }
}

#[test]
fn a_column_that_numbers_the_rows_is_not_the_device() {
    let devices = |header: &str, cells: fn(usize) -> String| {
        let table: String = (0..20)
            .map(|row| format!("{},{},1,2\n", cells(row), 1_774_188_309 + row))
            .collect();
        let rows = rows(format!("{header},lat,lon\n{table}"));
        rows[..2]
            .iter()
            .map(|row| row.split(',').next().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let with_buses = |row| format!("{row},bus{}", row % 2);
    assert_eq!(devices("id,vehicle_id,time", with_buses), "bus0 bus1");
    assert_eq!(devices("id,name,time", with_buses), "bus0 bus1");
    assert_eq!(devices("trip_id,id,time", with_buses), "bus0 bus1");
    assert_eq!(
        devices("OBJECTID,timestamp", |row| row.to_string()),
        "log log"
    );
    assert_eq!(devices("id,time", |row| row.to_string()), "0 1");
    assert_eq!(devices("TAG,time", |_| "T".into()), "log log");
    assert_eq!(
        devices("Name,time", |row| if row < 3 { "Summit" } else { "" }
            .into()),
        "log log"
    );
    assert_eq!(devices("unit,time", |_| "km/h".into()), "log log");
}

#[test]
fn a_late_date_settles_the_order_of_all() {
    let early = "03/04/2026 10:00,1,2\n".repeat(10_000);
    let first = |last: &str| rows(format!("time,lat,lon\n{early}{last} 10:00,1,2")).swap_remove(0);
    assert_eq!(first("13/04/2026"), "log,2026-04-03T10:00:00Z,1,2");
    assert_eq!(first("03/13/2026"), "log,2026-03-04T10:00:00Z,1,2");
    assert_refused(format!("time,lat,lon\n{early}"), "--date-order");
    assert_refused(
        "time,lat,lon\n22/03/26 10:00,1,2",
        "2026-03-22 or 2022-03-26",
    );
    assert_refused(
        "time,lat,lon\n13/04/2026 10:00,1,2\n04/13/2026 10:00,1,2",
        "line 3",
    );
    assert_eq!(
        rows("time,lat,lon\n5/5/2026 10:00,1,2"),
        ["log,2026-05-05T10:00:00Z,1,2"]
    );
}

#[test]
fn what_cannot_be_told_is_refused_with_its_flag() {
    assert_refused(
        "a,b,c\n1774188309,1,2",
        "--lat-column and --lon-column (it has \"a\", \"b\", \"c\")",
    );
    assert_refused("1774188309,1.5,2.5", "no header");
    assert_refused("id,lat,lon\na,1,2", "--time-column");
    assert_refused(
        "time,start_lat,start_lon,end_lat,end_lon\n1774188309,1,2,3,4",
        "choose with --lat-column",
    );
    assert_refused("time,lat,lon\n14:05:09,1,2", "--date-column");
    assert_refused("date,lat,lon\n2026-03-22,1,2", "--time-column");
    assert_refused("time,lat,lon\n1899-12-30 14:05:09,1,2", "placeholder");
    assert_refused("time,lat,lon\n12.5,1,2", "--time-format");
    assert_refused("time,lat,lon\n2026-03-22 14:05 IST,1,2", "--time-zone");
    assert_refused("time,lat,lon\n1.77419E+09,1,2", "rounded by a spreadsheet");
    assert_refused(
        "imei,time,lat,lon\n3.52094E+14,1774188309,1,2",
        "rounded by a spreadsheet",
    );
    assert_refused(
        "time,lat,lon\n1774188309,47,3,8,6",
        "more cells than the header",
    );
    assert_refused("time,x,y\n1774188309,683000,248000", "look projected");
    assert_refused(
        format!("id,time,lat,lon\n{FIX}\n\"{FIX}\n{FIX}\n\"{FIX}\n"),
        "line 3 opens a quote",
    );
    assert_refused(
        format!("id,time,lat,lon\n{FIX}\n\"{FIX}"),
        "line 3 opens a quote",
    );
}

#[test]
fn flags_say_what_the_file_does_not() {
    let options = Options {
        id_column: Some("WHO".into()),
        date_column: Some("d".into()),
        time_column: Some("3".into()),
        lat_column: Some("up".into()),
        lon_column: Some("across".into()),
        accuracy_column: Some("r".into()),
        time_format: "%Y-%j %Hh%M".parse().ok(),
        time_zone: TimeZone::get("Europe/Zurich").ok(),
        ..Options::default()
    };
    let table = "who,d,c,across,up,r\na,2026-200,14h05,2,1,7 m";
    assert_eq!(
        read_with(table, &options).unwrap().0,
        ["a,2026-07-19T12:05:00Z,1,2 ±7"]
    );
    let wrong = Options {
        id_column: Some("nobody".into()),
        ..options
    };
    assert!(
        matches!(read_with(table, &wrong), Err(TraceError::Flag(problem)) if problem.contains("\"nobody\" is none"))
    );

    let options = Options {
        device_id: Some("b".into()),
        time_format: Some(TimeFormat::Unix),
        ..Options::default()
    };
    assert_eq!(
        read_with("id,t,lat,lon\na,12.5,1,2", &options).unwrap().0,
        ["b,1970-01-01T00:00:12.5Z,1,2"]
    );
}

#[test]
fn skipped_rows_are_counted_with_the_first_ones_line() {
    let table = "Title\r\n\r\nnote,time,lat,lon,valid\r\n\"a\r\nb\",1774188309,1,2,1\r\n\r\n,1774188309,north,2,1\r\n\
                 ,1774188309,1,2,No\u{a0}Fix\r\n,1774188309,0,0,1\r\n,,1,2,1\r\n,1774188309,1";
    let Report {
        fixes,
        skipped,
        first_skipped,
        ..
    } = report(table);
    let cause = "the latitude \"north\" is not a number of degrees, like 47.3769";
    assert_eq!(
        (fixes, skipped, first_skipped),
        (1, 5, skipped_row(7, cause))
    );
}
