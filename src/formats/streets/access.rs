//! Which ways a pedestrian may use, by OpenStreetMap's tags.

const NEVER: [&str; 9] = [
    "motorway",
    "motorway_link",
    "construction",
    "proposed",
    "planned",
    "abandoned",
    "razed",
    "raceway",
    "no",
];
const ONLY_IF_SIGNED: [&str; 4] = ["busway", "bus_guideway", "escape", "via_ferrata"];
const OPEN: [&str; 6] = [
    "yes",
    "designated",
    "permissive",
    "official",
    "destination",
    "customers",
];
const CLOSED: [&str; 4] = ["no", "private", "military", "use_sidepath"];

#[derive(Clone, Copy, Default)]
pub(super) struct WayTags<'a> {
    highway: Option<&'a str>,
    foot: &'a str,
    access: &'a str,
    is_motor_road: bool,
    is_platform: bool,
    pub is_enclosed: bool,
}

impl<'a> WayTags<'a> {
    pub fn add(&mut self, key: &str, value: &'a str) {
        match key {
            "highway" => self.highway = Some(value),
            "foot" => self.foot = value,
            "access" => self.access = value,
            "motorroad" => self.is_motor_road = value == "yes",
            "railway" | "man_made" => self.is_platform |= matches!(value, "platform" | "pier"),
            // Passages and boardwalks are level with the ground.
            "bridge" | "tunnel" => {
                self.is_enclosed |= !matches!(value, "no" | "building_passage" | "boardwalk")
            }
            _ => {}
        }
    }

    pub fn has_highway(&self) -> bool {
        self.highway.is_some()
    }

    pub fn is_walkable(&self) -> bool {
        (self.has_highway() || self.is_platform) && !self.is_barred()
    }

    pub fn is_barred(&self) -> bool {
        let highway = self.highway.unwrap_or_default();
        let is_for_vehicles = self.is_motor_road || ONLY_IF_SIGNED.contains(&highway);
        let is_closed = CLOSED.contains(&self.foot) || CLOSED.contains(&self.access);
        NEVER.contains(&highway) || (!OPEN.contains(&self.foot) && (is_for_vehicles || is_closed))
    }
}
