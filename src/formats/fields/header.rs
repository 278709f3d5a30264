//! What the name of a column says about it.

use super::coordinate::Axis;

/// How surely a name means something. Lower is surer.
pub type Rank = u8;

/// Up to this rank a name says outright that its column is an id.
pub const SURE_DEVICE_RANK: Rank = 9;

const LATITUDE: &str = "lat latitude latitud latitudine lattitude breite breitengrad breedtegraad широта 纬度 緯度 위도";
const LONGITUDE: &str = "lon lng long longitude longitud longitudine longtitude länge längengrad laengengrad \
                         lengtegraad долгота 经度 經度 経度 경도";
/// Words that leave the meaning of a coordinate's name alone.
const NEUTRAL: &str = "gps gnss geo pos position location loc coord coords coordinate coordinates point deg degree \
                       degrees dd decimal wgs wgs84 e5 e6 e7 fix vehicle device n s e w x y";
/// Words that make it something else than the place.
const NOT_A_PLACE: &str = "error err accuracy acc sigma std sd delta diff dir direction hemisphere hem ref ns ew \
                           accel acceleration speed velocity";
const CARRIERS: &str = "device dev vehicle veh tracker unit asset vessel ship boat taxi cab car truck bus van bike \
                        bicycle scooter aircraft drone terminal object fahrzeug gerät vehículo vehiculo véhicule \
                        vehicule veicolo voertuig dispositivo";
const WEARERS: &str = "individual animal bird user person participant subject driver rider courier agent tag collar \
                       sensor node entity";

/// A column's name, and its words in lower case.
#[derive(Clone, Debug)]
pub struct Header {
    pub name: String,
    /// Those outside brackets.
    words: Vec<String>,
    /// Those in brackets: a unit or a zone.
    remarks: Vec<String>,
}

impl Header {
    pub fn new(name: &str) -> Self {
        let (main, remark) = name.split_at(
            name.find(['(', '['])
                .filter(|at| *at > 0)
                .unwrap_or(name.len()),
        );
        Self {
            name: name.to_owned(),
            words: words(main),
            remarks: words(remark),
        }
    }

    /// The name as a settings key: `Circle M` is `circle_m`.
    pub fn key(&self) -> String {
        self.words.join("_")
    }

    /// Whether the words, run together, are one of the space-separated `names`.
    pub fn is(&self, names: &str) -> bool {
        among(names, &self.words.concat())
    }

    pub fn has(&self, names: &str) -> bool {
        self.words
            .iter()
            .chain(&self.remarks)
            .any(|word| among(names, word))
    }

    /// The name without the objects that a JSON value is nested in.
    pub fn leaf(&self) -> Self {
        Self::new(self.name.rsplit('.').next().unwrap_or_default())
    }

    pub fn coordinate_rank(&self, axis: Axis) -> Option<Rank> {
        let (own, other, letter) = match axis {
            Axis::Lat => (LATITUDE, LONGITUDE, "y"),
            Axis::Lon => (LONGITUDE, LATITUDE, "x"),
        };
        let only = |names: &str| {
            self.words
                .iter()
                .all(|word| among(names, word) || among(NEUTRAL, word))
        };
        let run_together = self.words.concat();
        let core = ["gps", "geo", "pos"]
            .iter()
            .find_map(|start| run_together.strip_prefix(start));
        match () {
            () if self.has(other) || self.has(NOT_A_PLACE) => None,
            () if self.is(own) => Some(0),
            () if (self.has(own) && only(own)) || core.is_some_and(|core| among(own, core)) => {
                Some(1)
            }
            () if self.has(own) => Some(2),
            () if self.has(letter) && only(letter) => Some(3),
            () => None,
        }
    }

    /// For a column that may hold both coordinates: whether the longitude comes first.
    pub fn pair_order(&self) -> Option<bool> {
        let all = || self.words.iter().chain(&self.remarks);
        let place = |names| all().position(|word| among(names, word));
        match (place(LATITUDE), place(LONGITUDE)) {
            (Some(lat), Some(lon)) => Some(lon < lat),
            _ if self.leaf().is("lonlat lnglat longlat") => Some(true),
            _ => (self.leaf())
                .is("latlon latlng latlong location position coordinates coords gps geometry geom thegeom wkt point geopoint")
                .then_some(false),
        }
    }

    /// What a coordinate is divided by, as in Google's `latitudeE7`.
    pub fn units_a_degree(&self) -> f64 {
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

    pub fn device_rank(&self) -> Option<Rank> {
        // As in `position.vehicle.id` or `gps_device_id`.
        let ending = Self::new(&self.words[self.words.len().saturating_sub(2)..].join(" "));
        let partial = [self.leaf(), ending]
            .into_iter()
            .filter_map(|part| Some(part.own_device_rank()? + 1));
        partial.chain(self.own_device_rank()).min()
    }

    fn own_device_rank(&self) -> Option<Rank> {
        let name = self.words.concat();
        let named = |nouns: &str, endings: &str| {
            nouns.split_whitespace().any(|noun| {
                let affix = name.strip_prefix(noun).or_else(|| name.strip_suffix(noun));
                affix.is_some_and(|affix| endings.split(' ').any(|ending| ending == affix))
            })
        };
        let numbered = "id no nr num number ref code key uuid identifier localidentifier serial";
        let ranks = [
            self.is("mmsi imei icao24 deveui uniqueid deviceuniqueid"),
            named(CARRIERS, numbered),
            self.is("id ident identifier uid"),
            named("individual animal", numbered),
            named(WEARERS, numbered),
            named(CARRIERS, " name label"),
            self.is("vin plate licenseplate licenceplate numberplate registration reg kennzeichen matricula serial \
                     serialnumber icao hex callsign tid"),
            named(WEARERS, " name label"),
            named("track trajectory traj trace trip journey", numbered) || self.is("name track trackname"),
        ];
        // A GIS's OBJECTID numbers the rows.
        let rank = if self.is("objectid") {
            Some(2)
        } else {
            ranks.into_iter().position(|found| found)
        };
        rank.map(|rank| rank as Rank * 2)
    }

    pub fn time_rank(&self) -> Option<Rank> {
        let name = self.words.concat();
        let stems = "time date stamp epoch zeit datum fecha hora heure tijd время дата 时间 日期 時刻 日時 日付";
        let timely = stems.split(' ').any(|stem| name.contains(stem))
            || self.has("ts tst utc gmt unix at when dt")
            || self.is("t data ora day clock created recorded updated seen lastseen");
        let second_hand = "server received receive rx created inserted updated modified upload uploaded ingest \
                           ingested processed sent local start end first arrival departure scheduled expiry";
        match () {
            () if !timely || self.has("eta zone timezone offset elapsed duration uptime") => None,
            () if self.has(second_hand)
                || ["server", "local"]
                    .iter()
                    .any(|start| name.starts_with(start)) =>
            {
                Some(4)
            }
            () if self.has("fix fixtime gps gpstime gnss recorded") => Some(0),
            () if self.has("utc gmt") => Some(1),
            () if self.leaf().is("time timestamp datetime date ts tst t") => Some(2),
            () => Some(3),
        }
    }

    pub fn is_accuracy(&self) -> bool {
        let names = "accuracy accuracym accuracymeters accuracymetres horizontalaccuracy horizontalaccuracym hacc eph \
                     gpsaccuracy locationaccuracy positionaccuracy locationerrornumerical genauigkeit";
        self.leaf().is(names) && !self.has("ft feet mm cm km")
    }

    /// The values by which this column marks a row as having no fix, in lower case and without spaces.
    pub fn no_fix_marks(&self) -> Option<&'static str> {
        let leaf = self.leaf();
        let validity = "valid isvalid validity fix gpsfix hasfix gpsvalid fixvalid positionvalid validfix fixtype \
                        fixstatus fixquality gpsquality  gpsstatus";
        match () {
            () if leaf.is(validity) => {
                Some("nofix none no n false f 0 v void invalid notvalid notfixed")
            }
            () if leaf.is("fixmode gpsmode") => Some("nofix none 0 1"),
            // A ship's status 0 is "under way".
            () if leaf.is("status mode quality") => Some("nofix nogps v void invalid"),
            () => None,
        }
    }
}

pub fn among(names: &str, word: &str) -> bool {
    names.split_whitespace().any(|name| name == word)
}

/// Splits at punctuation and where `camelCase` rises.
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
