//! Where each format keeps its values.

use super::input::Format;
use super::naming::TopicNaming;
use crate::model::Rejection;

/// Pointers to try, the preferred one first.
type Pointers = &'static [&'static str];

/// Where a format keeps each value of a fix, and which messages it rejects.
#[derive(Default)]
pub(super) struct Preset {
    pub device: Pointers,
    /// How the topic names the device where the payload does not.
    pub naming: TopicNaming,
    pub lat: Pointers,
    pub lon: Pointers,
    pub lat_lon: Pointers,
    pub time: Pointers,
    pub accuracy: Pointers,
    /// What gives the accuracy where no pointer to it does.
    pub vagueness: Vagueness,
    /// What the coordinates are multiplied by to give degrees.
    pub scale: Option<f64>,
    /// The last levels of the topics that hold the latitude and the longitude alone.
    pub split: Option<[&'static str; 2]>,
    /// With `split`, the last level of a topic that holds both.
    pub whole: Option<&'static str>,
    pub fixes: Pointers,
    pub rules: &'static [Rule],
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Vagueness {
    #[default]
    Unknown,
    /// The errors to the east and to the north, in metres.
    ByAxis(&'static str, &'static str),
    /// How many of the 32 bits of each coordinate were kept.
    Bits(&'static str),
}

/// A pointer, some values, and the reason for rejecting a message.
pub(super) enum Rule {
    /// Rejects it unless the pointer leads to one of the values.
    Require(&'static str, &'static [&'static str], Rejection),
    /// Rejects it if the pointer leads to one of the values.
    Refuse(&'static str, &'static [&'static str], Rejection),
    /// Rejects it if the pointer leads to any value.
    RefuseAny(&'static str, Rejection),
}

const FALSE: &[&str] = &["false", "0"];
const NO_FIX: &[&str] = &["false", "0", "none", "nofix", "no fix", "no_fix"];

pub(super) fn preset(format: Format) -> Preset {
    let none = Preset::default();
    match format {
        Format::Generic => Preset {
            // Beside a `device_id`, an `id` numbers the message.
            device: &[
                "/device_id",
                "/deviceId",
                "/id",
                "/vehicle_id",
                "/vehicleId",
                "/imei",
                "/device",
            ],
            naming: TopicNaming::LastLevel,
            lat: &["/lat", "/latitude"],
            lon: &["/lon", "/lng", "/longitude", "/long"],
            time: &["/time", "/timestamp", "/ts", "/tst", "/datetime"],
            accuracy: &[
                "/accuracy",
                "/accuracy_m",
                "/horizontal_accuracy",
                "/gps_accuracy",
                "/horizontalAccuracy",
                "/gpsAccuracy",
                "/acc",
            ],
            rules: &[
                Rule::Refuse("/valid", FALSE, Rejection::NoFix),
                Rule::Refuse("/fix", NO_FIX, Rejection::NoFix),
            ],
            ..none
        },
        Format::Owntracks => Preset {
            naming: TopicNaming::Owntracks,
            lat: &["/lat"],
            lon: &["/lon"],
            time: &["/tst"],
            accuracy: &["/acc"],
            rules: &[Rule::Require(
                "/_type",
                &["location"],
                Rejection::NotAPosition,
            )],
            ..none
        },
        Format::Hfp => Preset {
            naming: TopicNaming::Hfp,
            lat: &["/VP/lat"],
            lon: &["/VP/long"],
            time: &["/VP/tst", "/VP/tsi"],
            ..none
        },
        Format::Traccar => Preset {
            device: &["/device/uniqueId"],
            lat: &["/position/latitude"],
            lon: &["/position/longitude"],
            time: &["/position/fixTime"],
            accuracy: &["/position/accuracy"],
            rules: &[Rule::Refuse("/position/valid", FALSE, Rejection::NoFix)],
            ..none
        },
        Format::Flespi => Preset {
            device: &["/ident"],
            lat: &["/position.latitude", "/position/latitude"],
            lon: &["/position.longitude", "/position/longitude"],
            time: &["/timestamp"],
            accuracy: &["/position.accuracy", "/position/accuracy"],
            rules: &[
                Rule::Refuse("/position.valid", FALSE, Rejection::NoFix),
                Rule::Refuse("/position/valid", FALSE, Rejection::NoFix),
            ],
            ..none
        },
        Format::Teltonika => Preset {
            naming: TopicNaming::Teltonika,
            lat_lon: &["/state/reported/latlng"],
            time: &["/state/reported/ts", "/ts"],
            rules: &[Rule::Refuse(
                "/state/reported/sat",
                &["0"],
                Rejection::NoFix,
            )],
            ..none
        },
        Format::Gpsd => Preset {
            naming: TopicNaming::LastLevel,
            lat: &["/lat"],
            lon: &["/lon"],
            time: &["/time"],
            accuracy: &["/eph"],
            vagueness: Vagueness::ByAxis("/epx", "/epy"),
            rules: &[
                Rule::Require("/class", &["TPV"], Rejection::NotAPosition),
                Rule::Require("/mode", &["2", "3"], Rejection::NoFix),
            ],
            ..none
        },
        Format::Homeassistant => Preset {
            naming: TopicNaming::WholeTopic,
            lat: &["/latitude"],
            lon: &["/longitude"],
            accuracy: &["/gps_accuracy"],
            ..none
        },
        // Before version 2, MDS called the location `gps`.
        Format::Mds => Preset {
            device: &["/device_id"],
            lat: &["/location/lat", "/gps/lat"],
            lon: &["/location/lng", "/gps/lng"],
            time: &["/timestamp"],
            accuracy: &[
                "/location/horizontal_accuracy",
                "/location/accuracy",
                "/gps/horizontal_accuracy",
                "/gps/accuracy",
            ],
            fixes: &["/telemetry", "/data"],
            ..none
        },
        Format::Geojson => Preset {
            device: &["/id", "/properties/device_id", "/properties/id"],
            naming: TopicNaming::LastLevel,
            lat: &["/geometry/coordinates/1", "/coordinates/1"],
            lon: &["/geometry/coordinates/0", "/coordinates/0"],
            time: &["/properties/time", "/properties/timestamp"],
            accuracy: &[
                "/properties/accuracy",
                "/properties/accuracy_m",
                "/properties/horizontal_accuracy",
                "/properties/gps_accuracy",
                "/properties/acc",
            ],
            fixes: &["/features"],
            ..none
        },
        Format::Teslamate => Preset {
            naming: TopicNaming::After("cars"),
            lat: &["/latitude"],
            lon: &["/longitude"],
            split: Some(["latitude", "longitude"]),
            whole: Some("location"),
            ..none
        },
        Format::Ovms => Preset {
            naming: TopicNaming::Ovms,
            split: Some(["metric/v/p/latitude", "metric/v/p/longitude"]),
            ..none
        },
        // The topic names the gateway. Some firmware calls a waypoint a position.
        Format::Meshtastic => Preset {
            device: &["/from"],
            lat: &["/payload/latitude_i"],
            lon: &["/payload/longitude_i"],
            scale: Some(1e-7),
            time: &["/payload/timestamp", "/payload/time", "/timestamp"],
            vagueness: Vagueness::Bits("/payload/precision_bits"),
            rules: &[
                Rule::Require("/type", &["position"], Rejection::Ignored),
                Rule::RefuseAny("/payload/expire", Rejection::Ignored),
                Rule::RefuseAny("/payload/name", Rejection::Ignored),
            ],
            ..none
        },
        Format::GtfsRealtime => none,
        Format::Nmea | Format::Custom => Preset {
            naming: TopicNaming::LastLevel,
            ..none
        },
    }
}
