//! Geohashes, which name the boxes of a grid over the Earth.

use crate::model::Position;

const DIGITS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
/// Eight digits name a box of at most 38 by 19 m.
const LENGTH: u32 = 8;
const BITS_A_DIGIT: u32 = 5;
const BITS_AN_AXIS: u32 = LENGTH * BITS_A_DIGIT / 2;

pub(super) fn geohash(position: Position) -> String {
    let boxes = 1_u64 << BITS_AN_AXIS;
    let index = |share: f64| ((share * boxes as f64) as u64).min(boxes - 1);
    let column = index((position.lon + 180.0) / 360.0);
    let row = index((position.lat + 90.0) / 180.0);

    let mut interleaved = 0;
    for bit in (0..BITS_AN_AXIS).rev() {
        interleaved = (interleaved << 1) | ((column >> bit) & 1);
        interleaved = (interleaved << 1) | ((row >> bit) & 1);
    }
    let digit = |place: u32| (interleaved >> (place * BITS_A_DIGIT)) as usize % DIGITS.len();
    (0..LENGTH)
        .rev()
        .map(|place| char::from(DIGITS[digit(place)]))
        .collect()
}
