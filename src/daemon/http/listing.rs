//! Pages of the view, and answers that are written while they are sent.

use std::ops::Bound;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use geo::{Intersects, Rect};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::App;
use super::problem::{ApiResult, Problem};
use crate::daemon::fence_view::Listing;
use crate::model::{Metres, PoiId, boxes};

const LARGEST_PAGE: usize = 100_000;
const CHUNK_BYTES: usize = 32 << 10;

/// The `limit` parameter, cut down to `most`.
pub fn page_size(limit: Option<usize>, usual: usize, most: usize) -> ApiResult<usize> {
    match limit.unwrap_or(usual) {
        0 => Err(Problem::bad_request(format!("limit is 0: use 1 to {most}"))),
        limit => Ok(limit.min(most)),
    }
}

/// Which POIs are asked for.
#[derive(Deserialize)]
pub struct PoiQuery {
    after: Option<String>,
    limit: Option<usize>,
    bbox: Option<String>,
}

impl PoiQuery {
    /// The listings in the order of their ids, and the `after` of the next page if there is one.
    pub fn page(&self, app: &App) -> ApiResult<(Vec<Listing>, Option<PoiId>)> {
        let limit = page_size(self.limit, LARGEST_PAGE, LARGEST_PAGE)?;
        let areas = self.bbox.as_deref().map(parse_bbox).transpose()?;
        let is_in_view = |listing: &&Listing| {
            areas.as_ref().is_none_or(|areas| {
                listing
                    .fence
                    .shape
                    .bounds()
                    .any(|part| areas.iter().any(|area| area.intersects(&part)))
            })
        };
        let start = self
            .after
            .as_deref()
            .map_or(Bound::Unbounded, Bound::Excluded);
        let mut page: Vec<Listing> = app.with_listings(|listings| {
            let later = listings
                .range::<str, _>((start, Bound::Unbounded))
                .map(|(_, listing)| listing);
            later.filter(is_in_view).take(limit + 1).cloned().collect()
        })?;
        let next = (page.len() > limit).then(|| page[limit - 1].fence.poi.clone());
        page.truncate(limit);
        Ok((page, next))
    }
}

/// As in RFC 7946: a box whose west is east of its east crosses the antimeridian.
fn parse_bbox(text: &str) -> ApiResult<Vec<Rect>> {
    let numbers: Result<Vec<f64>, _> = text
        .split(',')
        .map(|number| number.trim().parse())
        .collect();
    match numbers.as_deref() {
        Ok(&[west, south, east, north])
            if west.abs() <= 180.0
                && east.abs() <= 180.0
                && -90.0 <= south
                && south <= north
                && north <= 90.0 =>
        {
            let east = if east < west { east + 360.0 } else { east };
            Ok(boxes(Rect::new((west, south), (east, north)), Metres(0.0)).collect())
        }
        _ => Err(Problem::bad_request(
            "bbox is wrong: write west,south,east,north in degrees",
        )),
    }
}

/// Sends `frame` with the items in its empty list `key`, so that a long answer is never in memory whole.
pub fn streamed<T: Serialize>(
    frame: &Value,
    key: &str,
    items: impl Iterator<Item = T> + Send + 'static,
) -> Response {
    // No text in the frame can look like this, because its quotes would be escaped.
    let (frame, opening) = (frame.to_string(), format!("\"{key}\":["));
    let (head, tail) = frame.split_at(
        frame
            .find(&opening)
            .map_or(0, |start| start + opening.len()),
    );
    let [head, tail] = [head, tail].map(|text| std::iter::once(Ok(text.as_bytes().to_vec())));
    let mut items = items.enumerate();
    let middle = std::iter::from_fn(move || {
        let mut chunk = Vec::new();
        while let Some((place, item)) = (chunk.len() < CHUNK_BYTES).then(|| items.next()).flatten()
        {
            chunk.extend((place > 0).then_some(b','));
            if let Err(error) = serde_json::to_writer(&mut chunk, &item) {
                return Some(Err(error));
            }
        }
        (!chunk.is_empty()).then_some(Ok(chunk))
    });
    let body = Body::from_stream(futures_util::stream::iter(head.chain(middle).chain(tail)));
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}
