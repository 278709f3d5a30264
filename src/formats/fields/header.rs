//! What the name of a column says about its content.
//!
//! Lists of words are written as one string, with spaces between the words.

use super::coordinate::{Axis, PairOrder};

/// How surely a name means something. Lower is surer.
pub type Rank = u8;

/// Up to this rank, a name says outright that its column is an id.
pub const SURE_DEVICE_RANK: Rank = 9;

const LATITUDE: &str = "lat latitude latitud latitudine lattitude breite breitengrad \
    breedtegraad широта 纬度 緯度 위도";
const LONGITUDE: &str = "lon lng long longitude longitud longitudine longtitude länge \
    längengrad laengengrad lengtegraad долгота 经度 經度 経度 경도";
/// Words that leave the meaning of a coordinate's name alone.
const NEUTRAL: &str = "gps gnss geo pos position location loc coord coords coordinate \
    coordinates point deg degree degrees dd decimal wgs wgs84 e5 e6 e7 fix vehicle device \
    n s e w x y geometry";
/// Words that make it something other than a coordinate, as in `lat_error`.
const NOT_A_COORDINATE: &str = "error err accuracy acc sigma std sd delta diff dir direction \
    hemisphere hem ref ns ew accel acceleration speed velocity time timestamp";
/// Names of a column with both coordinates.
const POSITION: &str = "location position coordinates coords gps \
    geometry geom thegeom wkt point geopoint";

/// Trackers, and the machines that carry them.
const MACHINES: &str = "device dev vehicle veh tracker unit asset vessel ship boat taxi cab \
    car truck bus van bike bicycle scooter aircraft drone terminal object fahrzeug gerät \
    vehículo vehiculo véhicule vehicule veicolo voertuig dispositivo";
/// People and animals, and vaguer words for what is tracked.
const WEARERS: &str = "individual animal bird user person participant subject driver rider \
    courier agent tag collar sensor node entity";
/// Words that make a noun into the name of its id, as in `vehicle_no`.
const ID_AFFIXES: &str = "id no nr num number ref code key uuid identifier localidentifier serial";
/// What a row is. Its id changes from fix to fix.
const RECORDS: &str = "event record row message msg position point fix location log report";
const REGISTRATIONS: &str = "vin plate licenseplate licenceplate numberplate registration reg \
    kennzeichen matricula serial serialnumber icao hex callsign tid";

/// These suggest a time wherever they occur in a name, even inside a word.
const TIME_STEMS: &str = "time date stamp epoch zeit datum fecha hora heure tijd время дата \
    时间 日期 時刻 日時 日付";
/// Words for times other than that at which the fix was taken.
const OTHER_TIMES: &str = "server received receive rx created inserted updated modified upload \
    uploaded ingest ingested processed sent local start end first arrival departure scheduled \
    expiry";

const ACCURACY: &str = "accuracy accuracym accuracymeters accuracymetres horizontalaccuracy \
    horizontalaccuracym horizontalaccuracymeters hacc eph gpsaccuracy locationaccuracy positionaccuracy \
    locationerrornumerical genauigkeit";
const VALIDITY: &str = "valid isvalid validity fix gpsfix hasfix gpsvalid fixvalid \
    positionvalid validfix fixtype fixstatus fixquality gpsquality gpsstatus";

/// A column's name, and its words in lower case.
#[derive(Clone, Debug)]
pub struct Header {
    pub name: String,
    /// The words before any bracket.
    words: Vec<String>,
    /// The words from the first bracket on, which give a unit or a zone.
    remarks: Vec<String>,
}

impl Header {
    pub fn new(name: &str) -> Self {
        let (main, remark) = match name.find(['(', '[']) {
            Some(bracket) if bracket > 0 => name.split_at(bracket),
            _ => (name, ""),
        };
        Self {
            name: name.to_owned(),
            words: words(main),
            remarks: words(remark),
        }
    }

    /// The name as a key of the settings: `Circle M` gives `circle_m`.
    pub fn key(&self) -> String {
        self.words.join("_")
    }

    /// Whether the words, run together, are one of `names`.
    pub fn is(&self, names: &str) -> bool {
        among(names, &self.words.concat())
    }

    /// Whether any word or remark is one of `names`.
    pub fn has(&self, names: &str) -> bool {
        self.position_of(names).is_some()
    }

    fn position_of(&self, names: &str) -> Option<usize> {
        let mut all_words = self.words.iter().chain(&self.remarks);
        all_words.position(|word| among(names, word))
    }

    /// The name without the objects that a JSON value is nested in: `gps.lat`
    /// gives `lat`.
    pub fn leaf(&self) -> Self {
        Self::new(self.name.rsplit('.').next().unwrap_or_default())
    }

    /// How surely this names the coordinate. From the surest: `lat`, `gps_lat`,
    /// `start_lat` and `y`.
    pub fn coordinate_rank(&self, axis: Axis) -> Option<Rank> {
        let (own, other, letter) = match axis {
            Axis::Lat => (LATITUDE, LONGITUDE, "y"),
            Axis::Lon => (LONGITUDE, LATITUDE, "x"),
        };
        if self.has(other) || self.has(NOT_A_COORDINATE) {
            return None;
        }
        let has_only = |names: &str| {
            let fits = |word: &String| among(names, word) || among(NEUTRAL, word);
            self.has(names) && self.words.iter().all(fits)
        };
        // As in `gpslat`, where nothing separates the words.
        let run_together = self.words.concat();
        let is_prefixed = ["gps", "geo", "pos"]
            .iter()
            .filter_map(|prefix| run_together.strip_prefix(prefix))
            .any(|rest| among(own, rest));

        if self.is(own) {
            Some(0)
        } else if has_only(own) || is_prefixed {
            Some(1)
        } else if self.has(own) {
            Some(2)
        } else if has_only(letter) {
            Some(3)
        } else {
            None
        }
    }

    /// The order of the coordinates, if this may name a column that holds both.
    pub fn pair_order(&self) -> Option<PairOrder> {
        let usual = || self.leaf().is(POSITION).then_some(PairOrder::LatLon);
        self.stated_pair_order().or_else(usual)
    }

    /// The order of the coordinates, if the name spells it out.
    pub fn stated_pair_order(&self) -> Option<PairOrder> {
        match (self.position_of(LATITUDE), self.position_of(LONGITUDE)) {
            (Some(lat), Some(lon)) if lon < lat => Some(PairOrder::LonLat),
            (Some(_), Some(_)) => Some(PairOrder::LatLon),
            _ if self.leaf().is("lonlat lnglat longlat") => Some(PairOrder::LonLat),
            _ if self.leaf().is("latlon latlng latlong") => Some(PairOrder::LatLon),
            _ => None,
        }
    }

    /// What a coordinate is divided by, such as 10^7 for Google's `latitudeE7`.
    pub fn units_per_degree(&self) -> f64 {
        let units = [
            ("e5", 1e5),
            ("e6", 1e6),
            ("e7", 1e7),
            ("semicircles", f64::from(1_u32 << 31) / 180.0),
        ];
        units
            .into_iter()
            .find(|(name, _)| self.has(name))
            .map_or(1.0, |(_, units)| units)
    }

    /// How surely this names the device. A name that only ends like a device's,
    /// such as `position.vehicle.id` or `gps_device_id`, ranks one lower.
    pub fn device_rank(&self) -> Option<Rank> {
        let last_two_words = &self.words[self.words.len().saturating_sub(2)..];
        if is_noun_with_affix(&last_two_words.concat(), RECORDS, ID_AFFIXES) {
            return None;
        }
        let endings = [self.leaf(), Self::new(&last_two_words.join(" "))];
        let ranks_of_endings = endings
            .iter()
            .filter_map(Self::whole_name_device_rank)
            .map(|rank| rank + 1);
        ranks_of_endings.chain(self.whole_name_device_rank()).min()
    }

    /// These ranks are even, and leave the odd ones to the endings of names.
    fn whole_name_device_rank(&self) -> Option<Rank> {
        let name = self.words.concat();
        let is_id_of = |nouns: &str| is_noun_with_affix(&name, nouns, ID_AFFIXES);
        let is_name_of =
            |nouns: &str| among(nouns, &name) || is_noun_with_affix(&name, nouns, "name label");

        let rank = if self.is("mmsi imei icao24 deveui uniqueid deviceuniqueid") {
            0
        } else if self.is("id ident identifier uid objectid") {
            // `OBJECTID` is no surer than `id`: a GIS numbers its rows with it.
            4
        } else if is_id_of(MACHINES) {
            2
        } else if is_id_of("individual animal") {
            6
        } else if is_id_of(WEARERS) {
            8
        } else if is_name_of(MACHINES) {
            10
        } else if self.is(REGISTRATIONS) {
            12
        } else if is_name_of(WEARERS) {
            14
        } else if is_id_of("track trajectory traj trace trip journey")
            || self.is("name track trackname")
        {
            16
        } else {
            return None;
        };
        Some(rank)
    }

    /// How surely this names the time at which the fix was taken. From the
    /// surest: `fix_time`, `utc_time`, `time`, `log_time` and `server_time`.
    pub fn time_rank(&self) -> Option<Rank> {
        let name = self.words.concat();
        let suggests_time = TIME_STEMS.split(' ').any(|stem| name.contains(stem))
            || self.has("ts tst utc gmt unix at when dt")
            || self.is("t data ora day clock created recorded updated seen lastseen");
        if !suggests_time || self.has("eta zone timezone offset elapsed duration uptime") {
            return None;
        }
        if self.has(OTHER_TIMES) || name.starts_with("server") || name.starts_with("local") {
            Some(4)
        } else if self.has("fix fixtime gps gpstime gnss recorded") {
            Some(0)
        } else if self.has("utc gmt") {
            Some(1)
        } else if self.leaf().is("time timestamp datetime date ts tst t") {
            Some(2)
        } else {
            Some(3)
        }
    }

    /// Whether this names an accuracy in metres.
    pub fn is_accuracy(&self) -> bool {
        self.leaf().is(ACCURACY) && !self.has("ft feet mm cm km")
    }

    /// The values by which this column marks a row as having no fix, each in
    /// lower case and without its own spaces.
    pub fn no_fix_marks(&self) -> Option<&'static str> {
        let leaf = self.leaf();
        if leaf.is(VALIDITY) {
            Some("nofix none no n false f 0 v void invalid notvalid notfixed")
        } else if leaf.is("fixmode gpsmode") {
            Some("nofix none 0 1")
        } else if leaf.is("status mode quality") {
            // Zero is no mark here: a ship's status 0 is "under way".
            Some("nofix nogps v void invalid")
        } else {
            None
        }
    }
}

/// Whether `word` is one of the space-separated `names`.
pub fn among(names: &str, word: &str) -> bool {
    names.split_whitespace().any(|name| name == word)
}

/// Whether `name` is one of `nouns` with one of `affixes` before or after it.
fn is_noun_with_affix(name: &str, nouns: &str, affixes: &str) -> bool {
    nouns
        .split_whitespace()
        .filter_map(|noun| name.strip_prefix(noun).or_else(|| name.strip_suffix(noun)))
        .any(|affix| among(affixes, affix))
}

/// Splits a name at punctuation and between the words of `camelCase`.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower_case = false;
    for character in name.chars() {
        if after_lower_case && character.is_uppercase() {
            spaced.push(' ');
        }
        after_lower_case = character.is_lowercase();
        spaced.extend(character.to_lowercase());
    }
    spaced
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}
