//! OpenStreetMap's PBF format. The ways are read first, and then only their nodes.

use std::path::Path;

use osmpbf::{BlobDecode, BlobError, BlobReader, ErrorKind, PrimitiveBlock};

use super::access::WayTags;
use super::error::StreetsError;
use super::ways::{Chains, Point, Ways};
use crate::formats::fields::text::escaped;
use crate::model::Position;

pub(super) fn read(path: &Path) -> Result<Ways, StreetsError> {
    let mut chains = Chains::new();
    let mut has_nodes = Vec::new();
    for blob in BlobReader::from_path(path).map_err(damaged)? {
        let mut holds_nodes = false;
        match blob.map_err(damaged)?.decode().map_err(damaged)? {
            BlobDecode::OsmHeader(header) => check_features(header.required_features())?,
            BlobDecode::OsmData(block) => {
                holds_nodes = block
                    .groups()
                    .any(|group| group.dense_nodes().len() + group.nodes().len() > 0);
                add_ways(&block, &mut chains)?;
            }
            BlobDecode::Unknown(_) => {}
        }
        has_nodes.push(holds_nodes);
    }
    if !has_nodes.contains(&true) {
        return Err(StreetsError::Unusual("has no nodes".to_owned()));
    }

    let (mut ways, ids) = chains.number_nodes();
    ways.points = vec![Point::MISSING; ids.len()];
    let blobs = BlobReader::from_path(path).map_err(damaged)?.zip(has_nodes);
    for (blob, _) in blobs.filter(|(_, holds_nodes)| *holds_nodes) {
        if let BlobDecode::OsmData(block) = blob.map_err(damaged)?.decode().map_err(damaged)? {
            place_nodes(&block, &ids, &mut ways.points);
        }
    }
    Ok(ways)
}

/// A history file would otherwise give ways that were deleted long ago.
fn check_features(required: &[String]) -> Result<(), StreetsError> {
    let is_known = |name: &&String| matches!(name.as_str(), "OsmSchema-V0.6" | "DenseNodes");
    match required.iter().find(|name| !is_known(name)) {
        Some(name) => Err(StreetsError::Unusual(format!("needs {}", escaped(name)))),
        None => Ok(()),
    }
}

fn damaged(error: osmpbf::Error) -> StreetsError {
    match error.kind() {
        ErrorKind::Blob(BlobError::Empty) => {
            StreetsError::Unusual("is not packed with zlib".to_owned())
        }
        _ => StreetsError::Damaged(escaped(&error.to_string())),
    }
}

fn add_ways(block: &PrimitiveBlock, chains: &mut Chains<i64>) -> Result<(), StreetsError> {
    for way in block.groups().flat_map(|group| group.ways()) {
        let mut tags = WayTags::default();
        for (key, value) in way.tags() {
            tags.add(key, value);
        }
        if tags.is_walkable() {
            chains.add(way.refs(), tags.is_enclosed)?;
        }
    }
    Ok(())
}

fn place_nodes(block: &PrimitiveBlock, ids: &[i64], points: &mut [Point]) {
    let mut next = 0;
    for group in block.groups() {
        let dense = group
            .dense_nodes()
            .map(|node| (node.id(), node.lat(), node.lon()));
        let plain = group
            .nodes()
            .map(|node| (node.id(), node.lat(), node.lon()));
        for (id, lat, lon) in dense.chain(plain) {
            // Most files are sorted, which saves the search.
            let is_next = ids.get(next).is_none_or(|wanted| id <= *wanted)
                && (next == 0 || ids[next - 1] < id);
            if !is_next {
                next = ids.partition_point(|wanted| *wanted < id);
            }
            if ids.get(next) == Some(&id) {
                points[next] = Position::new(lat, lon).map_or(Point::MISSING, Point::of);
                next += 1;
            }
        }
    }
}
