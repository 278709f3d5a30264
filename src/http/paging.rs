//! Choosing one page of a list.

use std::ops::Bound;

use geo::{Intersects, Rect};
use serde::Deserialize;
use utoipa::IntoParams;

use super::App;
use super::problem::{ApiResult, Problem};
use crate::engine::Area;
use crate::model::{Metres, PoiId, boxes};
use crate::roles::Listing;

const MAX_POIS: usize = 100_000;

/// The `limit` parameter, cut down to `max`.
pub(super) fn page_size(limit: Option<usize>, default: usize, max: usize) -> ApiResult<usize> {
    match limit.unwrap_or(default) {
        0 => Err(Problem::bad_request(format!("limit is 0: use 1 to {max}"))),
        limit => Ok(limit.min(max)),
    }
}

/// Cuts `items` down to `limit`. If any were cut off, returns the last that is
/// kept, after which the next page begins.
pub(super) fn truncate_page<T>(items: &mut Vec<T>, limit: usize) -> Option<&T> {
    if items.len() <= limit {
        return None;
    }
    items.truncate(limit);
    items.last()
}

/// Which POIs are asked for.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct PoiQuery {
    /// The next of the page before
    after: Option<String>,
    /// Cut down to 100,000
    #[param(minimum = 1, default = 100_000)]
    limit: Option<usize>,
    /// Only fences that reach into west,south,east,north
    bbox: Option<String>,
}

pub(super) struct ListingPage {
    /// In the order of their ids.
    pub listings: Vec<Listing>,
    /// The `after` of the next page, if there is one.
    pub next: Option<PoiId>,
}

impl PoiQuery {
    pub fn page(&self, app: &App) -> ApiResult<ListingPage> {
        let limit = page_size(self.limit, MAX_POIS, MAX_POIS)?;
        let areas = self.bbox.as_deref().map(parse_bbox).transpose()?;
        let start = match self.after.as_deref() {
            Some(after) => Bound::Excluded(after),
            None => Bound::Unbounded,
        };

        // One more than the limit shows whether there is another page.
        let mut listings: Vec<Listing> = app.with_listings(|all| {
            all.range::<str, _>((start, Bound::Unbounded))
                .map(|(_, listing)| listing)
                .filter(|listing| areas.as_ref().is_none_or(|areas| reaches(listing, areas)))
                .take(limit + 1)
                .cloned()
                .collect()
        })?;
        let next = truncate_page(&mut listings, limit).map(|last| last.fence.poi.clone());
        Ok(ListingPage { listings, next })
    }
}

/// Whether a bounding box of the fence meets one of the areas.
fn reaches(listing: &Listing, areas: &[Rect]) -> bool {
    let mut parts = listing.fence.shape.bounds();
    parts.any(|part| areas.iter().any(|area| area.intersects(&part)))
}

/// Reads `west,south,east,north`.
pub(super) fn parse_area(text: &str) -> ApiResult<Area> {
    let wrong = || Problem::bad_request("bbox is wrong: write west,south,east,north in degrees");
    let numbers: Result<Vec<f64>, _> = text
        .split(',')
        .map(|number| number.trim().parse())
        .collect();
    let Ok(&[west, south, east, north]) = numbers.as_deref() else {
        return Err(wrong());
    };

    let longitudes_fit = west.abs() <= 180.0 && east.abs() <= 180.0;
    let latitudes_fit = -90.0 <= south && south <= north && north <= 90.0;
    if !longitudes_fit || !latitudes_fit {
        return Err(wrong());
    }
    Ok(Area {
        west,
        south,
        east,
        north,
    })
}

/// An area that crosses the antimeridian is returned in two parts.
pub(super) fn parse_bbox(text: &str) -> ApiResult<Vec<Rect>> {
    let Area {
        west,
        south,
        mut east,
        north,
    } = parse_area(text)?;
    if east < west {
        east += 360.0;
    }
    let area = Rect::new((west, south), (east, north));
    Ok(boxes(area, Metres(0.0)).collect())
}
