//! The roles' stored state. Their loops are tested through the real binary.

mod compaction;
mod formats;

use super::OfflineNode;
use super::peers::Edit;
use crate::model::{Fix, Metres, Position, Reading, Time};

/// Says whether the fix was accepted.
fn send(node: &mut OfflineNode, device: &str, time: Time, position: Position) -> bool {
    let reading = Reading {
        time,
        position,
        accuracy: Metres(5.0),
    };
    node.tracker()
        .handle_fix(Fix { device, reading }, time)
        .is_ok()
}

fn edit(node: &mut OfflineNode, id: &str, keys: Option<serde_json::Value>, now: Time) {
    let keys = keys.map(|keys| serde_json::from_value(keys).unwrap());
    node.planner
        .state
        .edit(
            Edit {
                poi: id.into(),
                keys,
            },
            now,
        )
        .unwrap();
}
