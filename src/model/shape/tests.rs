use geo::{Validation, Winding, polygon};

use super::*;
use crate::model::Cell;

const PLACES: [(f64, f64); 4] = [
    (37.7, -122.4),
    (-16.8, 179.9997),
    (65.0, -179.999),
    (84.0, 15.6),
];

fn at(lat: f64, lon: f64) -> Position {
    Position { lat, lon }
}

fn assert_publishable(shape: &Shape) {
    assert_eq!(shape.polygons.validation_errors(), []);
    assert!(shape.polygons.iter().all(|part| part.exterior().is_ccw()));
    assert!(
        shape
            .polygons
            .coords_iter()
            .all(|coord| coord.x.abs() <= 180.0)
    );
}

#[test]
fn any_set_of_cells_has_a_valid_outline_that_is_exactly_those_cells() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..80 {
        let (lat, lon) = PLACES[round % PLACES.len()];
        let grid = Grid::new(at(lat, lon), Metres(500.0), 3).unwrap();
        let cells = CellSet::from_fn(8, |_| random.f32() < 0.65);
        let shape = Shape::cells(grid, cells.clone());
        assert_publishable(&shape);
        let covered = |cell: Cell| shape.polygons.intersects(&grid.cell_centre(cell).coord());
        assert_eq!(CellSet::from_fn(8, covered), cells);
        assert!((shape.area_m2() / (cells.len() as f64 * 125.0 * 125.0) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn a_circle_is_round_everywhere_even_over_a_pole() {
    use geo::{Destination, Haversine, Point};
    for (lat, lon) in PLACES
        .into_iter()
        .chain([(89.999, 40.0), (-90.0, 0.0), (89.995, 170.0)])
    {
        let shape = Shape::circle(Circle {
            centre: at(lat, lon),
            radius: Metres(300.0),
        });
        assert_publishable(&shape);
        assert!(
            (shape.area_m2() / (std::f64::consts::PI * 90_000.0) - 1.0).abs() < 0.01,
            "{lat}: {shape:?}"
        );
        for bearing in (0..360).step_by(7) {
            let away = |metres| {
                let point = Haversine.destination(
                    Point::new(lon, lat.max(-89.999_999)),
                    f64::from(bearing),
                    metres,
                );
                at(point.y(), point.x())
            };
            assert!(
                shape.contains(away(298.0)) && !shape.contains(away(302.0)),
                "{lat} {bearing}"
            );
            assert!(
                shape.edge_within(away(317.0), Metres(20.0)),
                "{lat} {bearing}"
            );
            assert!(
                !shape.edge_within(away(323.0), Metres(20.0)),
                "{lat} {bearing}"
            );
        }
    }
}

#[test]
fn a_ring_drawn_across_the_antimeridian_is_split_and_is_one_place() {
    let ring = polygon![(x: 179.99, y: 10.0), (x: 179.99, y: 10.01), (x: -179.99, y: 10.01), (x: -179.99, y: 10.0)];
    let shape = Shape::drawn(&ring.into()).unwrap();
    assert_publishable(&shape);
    assert_eq!(shape.polygons.0.len(), 2);
    for (lon, inside) in [
        (179.995, true),
        (180.0, true),
        (-179.995, true),
        (0.0, false),
        (-179.98, false),
    ] {
        assert_eq!(shape.contains(at(10.005, lon)), inside, "{lon}");
    }
    assert!(shape.edge_between(at(10.005, 179.9), at(10.005, -179.9)));
    assert!(!shape.edge_between(at(10.005, 179.9), at(10.005, 179.95)));
}

#[test]
fn the_margin_reaches_across_the_antimeridian() {
    let ring = polygon![(x: 179.99, y: 0.0), (x: 180.0, y: 0.0), (x: 180.0, y: 0.01), (x: 179.99, y: 0.01)];
    let shape = Shape::drawn(&ring.into()).unwrap();
    assert!(shape.edge_within(at(0.005, -179.9999), Metres(12.0)));
    assert!(!shape.edge_within(at(0.005, -179.9999), Metres(10.0)));
}

#[test]
fn an_indexed_polygon_agrees_with_a_plain_one() {
    let mut random = fastrand::Rng::with_seed(2);
    let spoke = |step: u32| {
        let (angle, length) = (
            f64::from(step) / 400.0 * std::f64::consts::TAU,
            0.001 + 0.002 * random.f64(),
        );
        (8.6 + length * angle.cos(), 47.3 + length * angle.sin())
    };
    let star: MultiPolygon = Polygon::new((0..400).map(spoke).collect(), Vec::new()).into();
    let (indexed, plain) = (
        Shape::drawn(&star).unwrap(),
        Shape::assemble(Form::Drawn(None), &star),
    );
    for _ in 0..2000 {
        let spot = at(47.296 + 0.008 * random.f64(), 8.596 + 0.008 * random.f64());
        assert_eq!(indexed.contains(spot), plain.contains(spot));
        assert_eq!(
            indexed.edge_within(spot, Metres(20.0)),
            plain.edge_within(spot, Metres(20.0))
        );
    }
}

#[test]
fn overlapping_parts_are_merged_and_faulty_polygons_refused() {
    let square = |west: f64| Rect::new((west, 0.0), (west + 2.0, 2.0)).to_polygon();
    let merged = Shape::drawn(&MultiPolygon(vec![square(0.0), square(1.0)])).unwrap();
    assert_publishable(&merged);
    assert_eq!(merged.polygons.0.len(), 1);

    let bow_tie = polygon![(x: 0.0, y: 0.0), (x: 1.0, y: 1.0), (x: 1.0, y: 0.0), (x: 0.0, y: 1.0)];
    assert!(matches!(
        Shape::drawn(&bow_tie.into()),
        Err(ShapeError::Invalid(_))
    ));
    let swapped = polygon![(x: 37.0, y: -122.0), (x: 38.0, y: -122.0), (x: 38.0, y: -121.0)];
    assert_eq!(
        Shape::drawn(&swapped.into()),
        Err(ShapeError::OutOfRange(37.0, -122.0))
    );
    assert_eq!(
        Shape::drawn(&MultiPolygon(Vec::new())),
        Err(ShapeError::Empty)
    );
}
