//! The scan against geo's validation. Vertices lie on a coarse grid, so that
//! rings often touch, share edges and pass through each other's vertices.

use std::collections::HashSet;
use std::mem::discriminant;

use fastrand::Rng;
use geo::{Coord, MapCoords, Rect, Validation};

use super::*;

/// The side of the grid.
const SIDE: i32 = 8;

fn point(x: i32, y: i32) -> Coord {
    Coord::from((f64::from(x), f64::from(y)))
}

/// Up to `most` random vertices, in a random square of the given `size`.
fn random_ring(size: i32, most: usize, rng: &mut Rng) -> LineString {
    let corner = point(rng.i32(0..=SIDE - size), rng.i32(0..=SIDE - size));
    let count = match rng.u8(..50) {
        0 => rng.usize(..3),
        _ => rng.usize(3..=most),
    };
    (0..count)
        .map(|_| corner + point(rng.i32(0..=size), rng.i32(0..=size)))
        .collect()
}

fn simple_ring(size: i32, rng: &mut Rng) -> LineString {
    loop {
        let polygon = Polygon::new(random_ring(size, 5, rng), Vec::new());
        if polygon.is_valid() {
            return polygon.into_inner().0;
        }
    }
}

fn random_polygon(rng: &mut Rng) -> Polygon {
    let square = Rect::new(point(0, 0), point(SIDE, SIDE)).to_polygon();
    let exterior = match rng.u8(..6) {
        0 => random_ring(SIDE, 8, rng),
        1 | 2 => simple_ring(SIDE, rng),
        _ => square.into_inner().0,
    };
    let holes = (0..rng.usize(..5)).map(|_| match rng.u8(..20) {
        0 => random_ring(3, 6, rng),
        _ => simple_ring(rng.i32(1..=5), rng),
    });
    Polygon::new(exterior, holes.collect())
}

/// A valid polygon: a small one, or a large one with room for it in a hole.
fn random_part(rng: &mut Rng) -> Polygon {
    if rng.u8(..5) > 0 {
        return Polygon::new(simple_ring(rng.i32(1..=4), rng), Vec::new());
    }
    loop {
        let polygon = random_polygon(rng);
        if !polygon.exterior().0.is_empty() && polygon.is_valid() {
            return polygon;
        }
    }
}

#[test]
fn polygons_are_refused_when_geo_refuses_them_and_for_one_of_its_reasons() {
    let rng = &mut Rng::with_seed(1);
    let mut faults = HashSet::new();
    let mut valid_with_holes = 0;
    for _ in 0..20_000 {
        let polygon = random_polygon(rng);
        let expected = polygon.check_validation();
        let Err(fault) = check_polygon(&polygon) else {
            assert_eq!(expected, Ok(()), "{polygon:?}");
            valid_with_holes += usize::from(polygon.interiors().len() > 1);
            continue;
        };
        // Where there are several faults, geo may name another one first.
        assert!(
            expected.as_ref() == Err(&fault) || polygon.validation_errors().contains(&fault),
            "{fault:?} instead of {expected:?} for {polygon:?}"
        );
        faults.insert(discriminant(&fault));
    }
    assert_eq!(faults.len(), 6, "a kind of fault never came up");
    assert!(valid_with_holes > 300, "{valid_with_holes}");
}

#[test]
fn parts_clash_when_geo_says_so() {
    let rng = &mut Rng::with_seed(2);
    let mut valid = 0;
    for _ in 0..10_000 {
        let parts: MultiPolygon = (0..rng.usize(2..=4)).map(|_| random_part(rng)).collect();
        assert_eq!(is_valid(&parts), parts.is_valid(), "{parts:?}");
        valid += usize::from(is_valid(&parts));
    }
    assert!((1000..9000).contains(&valid), "{valid}");
}

#[test]
fn vertices_that_miss_an_edge_by_rounding_are_judged_as_geo_judges_them() {
    let rng = &mut Rng::with_seed(3);
    for _ in 0..10_000 {
        let polygon = random_polygon(rng).map_coords(|coord| coord * 0.1 + point(8, 47));
        assert_eq!(
            check_polygon(&polygon).is_ok(),
            polygon.is_valid(),
            "{polygon:?}"
        );
    }
}

#[test]
fn negative_zero_is_zero() {
    let ring = vec![
        (0.0, 0.0),
        (1.0, 0.0),
        (0.0, 2.0),
        (-0.0, 1.0),
        (-0.0, -0.0),
    ];
    assert_eq!(check_polygon(&Polygon::new(ring.into(), vec![])), Ok(()));
}

#[test]
fn coordinates_too_small_for_exact_arithmetic_cause_no_panic() {
    let rng = &mut Rng::with_seed(4);
    for _ in 0..2000 {
        let polygon = random_polygon(rng).map_coords(|coord| coord * 1e-162);
        is_valid(&polygon.into());
    }
}

#[test]
fn one_stray_hole_is_found_among_thousands_of_long_thin_ones() {
    let sliver = |west: i32| {
        LineString(vec![
            point(west, 1),
            point(west + 2, 1),
            point(west + 50_000, 50_000),
        ])
    };
    let square = Rect::new(point(0, 0), point(100_000, 100_000)).to_polygon();
    let holes = (1..=10_000).map(|hole| sliver(4 * hole)).collect();
    let mut polygon = Polygon::new(square.into_inner().0, holes);
    assert_eq!(check_polygon(&polygon), Ok(()));

    polygon.interiors_push(vec![(20_000.5, 1.25), (20_001.0, 1.25), (20_001.0, 1.5)]);
    assert_eq!(
        check_polygon(&polygon).unwrap_err().to_string(),
        "interior ring at index 4999 and interior ring at index 10000 intersect on an area"
    );
}
