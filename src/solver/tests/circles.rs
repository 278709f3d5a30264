//! The circles, and the scores.

use ndarray::Array2;

use super::{grid, hot_spots};
use crate::model::{Circle, Metres, Shape};
use crate::solver::{Baselines, Scores, Tracks, best_circle};

/// Each user's fixes, in metres east and north.
fn tracks(users: &[&[(f64, f64)]]) -> Tracks {
    let place = |(east, north): &(f64, f64)| grid(6).centre().moved(*east, *north);
    Tracks::new(
        &grid(6),
        users.iter().map(|fixes| fixes.iter().map(place).collect()),
    )
}

#[test]
fn the_best_circle_centres_on_a_near_spot_and_leans_to_a_far_one() {
    let grid = grid(6);
    let centre = |weights: Array2<f32>| {
        best_circle(&grid, weights.view(), 150_000.0)
            .centre
            .offset_from(grid.centre())
    };
    assert_eq!(centre(Array2::zeros((64, 64))), (0.0, 0.0));
    let (east, north) = centre(hot_spots(64, &[(0.4, 0.6, 0.2, 1000.0)]));
    assert!(
        (east - 107.0).abs() < 12.0 && (north - 93.0).abs() < 12.0,
        "{east} {north}"
    );
    let (east, north) = centre(hot_spots(64, &[(0.5, 0.05, 0.1, 1000.0)]));
    assert!(
        (-218.0..-210.0).contains(&east) && north.abs() < 16.0,
        "{east} {north}"
    );
}

#[test]
fn a_user_counts_once_in_a_cell_and_weighs_the_same_as_any_other() {
    let tracks = tracks(&[
        &[(5.0, -5.0), (6.0, -6.0), (7.0, -7.0), (300.0, 0.0)],
        &[(5.0, -5.0)],
        &[(0.0, 300.0), (0.0, 900.0)],
        &[(600.0, 0.0)],
    ]);
    assert_eq!(
        (
            tracks.counts(&grid(6), 1)[(32, 32)],
            tracks.counts(&grid(6), 1).sum()
        ),
        (2.0, 4.0)
    );
    assert_eq!(tracks.counts(&grid(6), 2).sum(), 2.0);
    let Scores {
        ucr,
        upcr,
        upcr_std,
    } = tracks.score(&Shape::circle(Circle {
        centre: grid(6).centre(),
        radius: Metres(100.0),
    }));
    assert_eq!((ucr, upcr), (2.0 / 3.0, 1.75 / 3.0));
    assert!((upcr_std - 0.424_918).abs() < 1e-6);
}

#[test]
fn the_original_circle_is_the_smallest_that_reaches_enough_users_and_the_other_reaches_more() {
    let (grid, tracks) = (
        grid(6),
        tracks(&[
            &[(200.0, 0.0)],
            &[(-210.0, 0.0)],
            &[(-205.0, 10.0)],
            &[(0.0, 450.0)],
        ]),
    );
    let baselines = Baselines::new(&grid, &tracks);
    let original = baselines.original(0.25, 10.0);
    let (east, north) = original.centre.offset_from(grid.centre());
    assert!(
        (original.radius.0 - 100.0).abs() < 1.0 && (east - 100.0).abs() < 2.0 && north.abs() < 8.0,
        "{original:?}"
    );

    let oriented = baselines.cover_oriented(original);
    assert!((oriented.radius.0 - original.radius.0 - 10.0).abs() < 1e-6);
    assert_eq!(
        [original, oriented].map(|circle| tracks.score(&Shape::circle(circle)).ucr),
        [0.25, 0.5]
    );
    assert!(
        [original, oriented]
            .iter()
            .all(|circle| Shape::circle(*circle).contains(grid.centre()))
    );
}
