//! Schemas of JSON that is written outside this folder: fences, events and
//! GBFS zones by `formats`, and a POI's keys by the user.
//!
//! These types only describe that JSON for the OpenAPI document. The test in
//! `tests/it/api/openapi.rs` holds real responses against them.

#![allow(dead_code, reason = "only the derived schemas are used")]

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use utoipa::openapi::schema::{AdditionalProperties, Object, Schema, SchemaType, Type};
use utoipa::openapi::{Ref, RefOr};
use utoipa::{PartialSchema, ToSchema};

use crate::formats::output::site_figures::SiteFigures;

/// The keys of a POI, as the user wrote them, and a site's figures.
pub(super) struct Poi;

impl ToSchema for Poi {}

// The derive cannot say that a member has one of two types, or that other
// members are allowed.
impl PartialSchema for Poi {
    fn schema() -> RefOr<Schema> {
        let either = |types: [Type; 2], description: Option<&str>| {
            Object::builder()
                .schema_type(SchemaType::from_iter(types))
                .description(description)
        };
        let text = |description| either([Type::String, Type::Number], description);
        let number = |description| either([Type::Number, Type::String], description);
        let polygon = either(
            [Type::Object, Type::String],
            Some("GeoJSON. Only a POI from the settings file can name a file"),
        );
        let string = |description| {
            Object::builder()
                .schema_type(Type::String)
                .description(Some(description))
        };
        let purpose = string("A site's fence is the place where vehicles stop")
            .enum_values(Some(["catchment", "site"]));
        let min_stop = string("How long a device must stand for that to be a stop, such as 4m");
        let stop_radius = number(Some("A device stands while it keeps within this"));
        let min_stops = number(Some("The stops that a site's first shape needs"));
        let enter_stop = string(
            "How long a device must stand inside before it enters: a duration, off, or auto for a site",
        );
        let enter_accuracy = number(Some("A vaguer fix begins no visit"));
        let exit_delay = string("An exit is dropped if the device is back within this duration");
        let assume_parked = either(
            [Type::Boolean, Type::String],
            Some("Whether a silent device is taken to be where it last was"),
        );
        let devices = either(
            [Type::Array, Type::String],
            Some("Patterns with *. Other devices raise nothing here"),
        );
        let tags =
            Object::builder().description(Some("Texts that its fence and its events repeat"));
        Object::builder()
            .description(Some(
                "The keys of [[pois]], with any of [events] and [learning]",
            ))
            .property("id", text(Some("May be left out in a PUT")))
            .property("name", text(None))
            .property("lat", number(None))
            .property("lon", number(None))
            .property("circle_m", number(Some("The radius of a fixed circle")))
            .property("polygon", polygon)
            .property(
                "buffer_m",
                number(Some("Widens the polygon, or makes a corridor of a line")),
            )
            .property("devices", devices)
            .property("tags", tags)
            .property("purpose", purpose)
            .property("min_stop", min_stop)
            .property("stop_radius_m", stop_radius)
            .property("min_stops", min_stops)
            .property("enter_stop", enter_stop)
            .property("enter_accuracy_m", enter_accuracy)
            .property("exit_delay", exit_delay)
            .property("assume_parked", assume_parked)
            .property(
                "streets",
                string("Its street map. Through the API it can only be off"),
            )
            .property("site", Ref::from_schema_name(SiteFigures::name()))
            .additional_properties(Some(AdditionalProperties::FreeForm(true)))
            .into()
    }
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(super) enum Origin {
    File,
    Api,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(super) enum FenceSource {
    Learned,
    Default,
    Fixed,
}

/// Only a site says what its purpose is
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(super) enum SitePurpose {
    Site,
}

#[derive(ToSchema)]
enum FeatureType {
    Feature,
}

#[derive(Serialize, ToSchema)]
pub(super) enum CollectionType {
    FeatureCollection,
}

#[derive(ToSchema)]
pub(super) struct Fence {
    #[schema(inline)]
    r#type: FeatureType,
    id: String,
    properties: FenceProperties,
    #[schema(inline)]
    geometry: Geometry,
}

#[derive(ToSchema)]
struct Geometry {
    #[schema(inline)]
    r#type: GeometryType,
    coordinates: Vec<Vec<Value>>,
}

#[derive(ToSchema)]
enum GeometryType {
    Polygon,
    MultiPolygon,
}

#[derive(ToSchema)]
struct FenceProperties {
    poi: String,
    /// Grows when the shape changes. Not in a schedule
    #[schema(required = false)]
    version: u64,
    /// When the shape came into force. Not in a schedule
    #[schema(required = false, format = DateTime)]
    time: String,
    #[schema(inline)]
    source: FenceSource,
    area_m2: f64,
    /// Borders or neighbours left less than the least area
    #[schema(required = false)]
    limited: bool,
    #[schema(required = false)]
    users: u32,
    /// Whose counts it was learned from
    #[schema(required = false)]
    slot: String,
    /// Only in a schedule
    #[schema(required = false)]
    during: String,
    #[schema(required = false)]
    energy: f64,
    #[schema(required = false)]
    gap: f64,
    /// A share of later fixes, or for a site of later stops
    coverage: Option<f64>,
    circle_coverage: Option<f64>,
    #[schema(required = false)]
    coverage_fixes: u64,
    #[schema(required = false, inline)]
    circle: Circle,
    #[schema(required = false)]
    purpose: SitePurpose,
    /// The stops that a site's shape was learned from, or that its circle has seen at one place
    #[schema(required = false)]
    stops: u32,
    /// How long a device must stand inside a site before it enters
    #[schema(required = false)]
    enter_stop_s: f64,
    /// The share of a site's recent visits that were calls. Null until measured
    precision: Option<f64>,
    /// The share of a site's recent calls that had a visit. Null until measured
    recall: Option<f64>,
    /// How often a device lately came to a site and stood for min_stop
    #[schema(required = false)]
    calls: u64,
    /// Why a site's fence is still a circle
    #[schema(required = false)]
    note: String,
    /// Those of the POI
    #[schema(required = false)]
    tags: BTreeMap<String, String>,
}

#[derive(ToSchema)]
struct Circle {
    lat: f64,
    lon: f64,
    radius_m: f64,
}

#[derive(ToSchema)]
pub(super) struct Schedule {
    #[schema(inline)]
    r#type: CollectionType,
    poi: String,
    time_zone: String,
    #[schema(inline)]
    slots: Vec<Slot>,
    features: Vec<Fence>,
}

#[derive(ToSchema)]
struct Slot {
    name: String,
    days: Vec<String>,
    from: String,
    to: String,
}

#[derive(ToSchema)]
pub(super) struct GbfsZones {
    #[schema(format = DateTime)]
    last_updated: String,
    ttl: u32,
    #[schema(inline)]
    version: GbfsVersion,
    #[schema(value_type = Object)]
    data: Value,
}

#[derive(ToSchema)]
enum GbfsVersion {
    #[schema(rename = "3.0")]
    V3,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case", default = "parking")]
pub(super) enum ZoneMeaning {
    Parking,
    NoParking,
    NoRide,
}

#[derive(ToSchema)]
pub(super) struct Event {
    id: String,
    seq: u64,
    #[schema(inline)]
    r#type: EventType,
    poi: String,
    device: String,
    #[schema(format = DateTime)]
    time: String,
    lat: f64,
    lon: f64,
    #[schema(inline)]
    reason: EventReason,
    #[schema(required = false)]
    visit: String,
    #[schema(required = false)]
    duration_s: f64,
    fence_version: u64,
    /// Those of the POI
    #[schema(required = false)]
    tags: BTreeMap<String, String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum EventType {
    Enter,
    Exit,
    Dwell,
    Cross,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum EventReason {
    Moved,
    FenceChanged,
    FenceRemoved,
    Timeout,
    Stayed,
    Erased,
}
