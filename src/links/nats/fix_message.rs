//! Fixes as the stream holds them: a device's id and a reading, again and again.

use crate::engine::User;
use crate::model::{Fix, FixBatch, Reading, Time};

/// A sign of life travels as a fix with this time, which no real fix has.
const SIGN_OF_LIFE: Time = Time::MIN;
/// The first and the last of a batch's stamps travel as fixes of this id, which no device has.
const STAMP: &str = "";

fn at(device: &str, time: Time) -> Fix<'_> {
    let reading = Reading {
        time,
        ..Reading::default()
    };
    Fix { device, reading }
}

fn write(fix: Fix, message: &mut Vec<u8>) {
    postcard::to_io(&(fix.device, fix.reading), message)
        .expect("a fix is plain data, and a Vec takes any length");
}

/// The messages for each partition. Each ends with the fix that takes it to `bytes`.
pub(super) fn pack(batch: &FixBatch, partitions: u8, bytes: usize) -> Vec<Vec<Vec<u8>>> {
    let mut head = Vec::new();
    if let Some(stamps) = batch.stamps() {
        write(at(STAMP, *stamps.start()), &mut head);
        write(at(STAMP, *stamps.end()), &mut head);
    }
    let mut by_partition = vec![Vec::<Vec<u8>>::new(); partitions.into()];
    let signs_of_life = batch.signs_of_life().map(|device| at(device, SIGN_OF_LIFE));
    for fix in batch.iter().chain(signs_of_life) {
        let partition = User::of(fix.device).partition(partitions);
        let messages = &mut by_partition[usize::from(partition)];
        match messages.last_mut() {
            Some(message) if message.len() < bytes => write(fix, message),
            _ => write(fix, messages.push_mut(head.clone())),
        }
    }
    by_partition
}

pub(super) fn unpack(mut message: &[u8]) -> FixBatch {
    let mut batch = FixBatch::default();
    while let Ok(((device, reading), rest)) = postcard::take_from_bytes::<(&str, Reading)>(message)
    {
        if device == STAMP {
            batch.note_stamp(reading.time);
        } else if reading.time == SIGN_OF_LIFE {
            batch.push_sign_of_life(device);
        } else {
            batch.push(Fix { device, reading });
        }
        message = rest;
    }
    batch
}
