//! Which ways a pedestrian may use, by OpenStreetMap's tags.

const NEVER: [&str; 10] = [
    "motorway",
    "motorway_link",
    "construction",
    "proposed",
    "planned",
    "abandoned",
    "disused",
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
const CLOSED: [&str; 8] = [
    "no",
    "private",
    "permit",
    "military",
    "use_sidepath",
    "agricultural",
    "forestry",
    "delivery",
];
/// Passages and boardwalks are level with the ground. The last three are GIS files' words for no.
const LEVEL: [&str; 6] = ["no", "building_passage", "boardwalk", "F", "false", "0"];

#[derive(Clone, Copy, Default)]
pub(super) struct WayTags<'a> {
    highway: Option<&'a str>,
    foot: &'a str,
    access: &'a str,
    is_motor_road: bool,
    is_platform: bool,
    is_rail_or_water: bool,
    pub is_enclosed: bool,
}

impl<'a> WayTags<'a> {
    pub fn add(&mut self, key: &str, value: &'a str) {
        match key {
            // A line that was merged from several ways has several, and the worst decides.
            "highway" if self.highway.is_some_and(|kind| NEVER.contains(&kind)) => {}
            "highway" => self.highway = Some(value),
            "foot" => self.foot = value,
            "access" => self.access = value,
            "motorroad" => self.is_motor_road = value == "yes",
            "railway" | "man_made" if matches!(value, "platform" | "pier") => {
                self.is_platform = true
            }
            "railway" | "waterway" => self.is_rail_or_water = true,
            "route" => self.is_rail_or_water |= value == "ferry",
            "bridge" | "tunnel" => self.is_enclosed |= !LEVEL.contains(&value),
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
        if self.is_rail_or_water && !self.has_highway() && !self.is_platform {
            return true;
        }
        let highway = self.highway.unwrap_or_default();
        let is_for_vehicles = self.is_motor_road || ONLY_IF_SIGNED.contains(&highway);
        let is_closed = CLOSED.contains(&self.foot) || CLOSED.contains(&self.access);
        NEVER.contains(&highway) || (!OPEN.contains(&self.foot) && (is_for_vehicles || is_closed))
    }
}
