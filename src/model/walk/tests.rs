use super::*;

const POI: Position = Position {
    lat: 50.0,
    lon: 179.999,
};

/// Each end is a node's id, and its metres east and north of the POI.
fn segment(from: (u32, f64, f64), to: (u32, f64, f64), is_enclosed: bool) -> Segment {
    Segment {
        nodes: [from.0, to.0],
        ends: [from, to].map(|(_, east, north)| POI.moved(east, north)),
        is_enclosed,
    }
}

/// Two banks 200 m apart, a bridge 300 m to the east, and a tunnel that joins neither.
fn river() -> [Segment; 5] {
    [
        segment((1, -400.0, 10.0), (2, 300.0, 10.0), false),
        segment((2, 300.0, 10.0), (3, 300.0, 210.0), true),
        segment((3, 300.0, 210.0), (4, -400.0, 210.0), false),
        segment((5, 0.0, -300.0), (6, 0.0, 10.0), true),
        segment((6, 0.0, 10.0), (7, 0.0, 210.0), true),
    ]
}

#[test]
fn a_walk_goes_round_by_the_bridge_at_any_resolution() {
    for resolution in [6, 8] {
        let grid = Grid::new(POI, Metres(500.0), resolution).unwrap();
        let walk = Walk::new(&grid, None, &river()).unwrap();
        let far = Walk::FARTHEST.0;
        for (east, north, metres) in [
            (0.0, 0.0, 0.0),
            (-200.0, 10.0, 210.0),
            (100.0, -20.0, 140.0),
            (0.0, 210.0, 810.0),
            (300.0, 110.0, 410.0),
            (335.0, 110.0, far),
            (0.0, 110.0, far),
            (0.0, -200.0, far),
        ] {
            let found = walk
                .distance(grid.cell_at(POI.moved(east, north)).unwrap())
                .0;
            assert!((found - metres).abs() < 20.0, "{east}, {north}: {found}");
        }
    }
}

#[test]
fn the_nearest_cells_are_one_piece_within_the_limit() {
    let grid = Grid::new(POI, Metres(500.0), 6).unwrap();
    let walk = Walk::new(&grid, Some(Metres(200.0)), &river()).unwrap();
    assert_eq!(walk.nearest(&grid, 4096), walk.allowed(&grid).unwrap());
    let few = walk.nearest(&grid, 30);
    assert_eq!(few.len(), 30);
    assert!(few.iter().all(|cell| walk.distance(cell).0 < 55.0));

    let remote = [segment((1, 0.0, 120.0), (2, 50.0, 120.0), false)];
    assert_eq!(Walk::new(&grid, None, &remote), Err(FarFromWays));
}

#[test]
fn a_tunnel_or_a_stub_at_the_poi_does_not_hide_a_street_further_off() {
    let grid = Grid::new(POI, Metres(500.0), 6).unwrap();
    let street = segment((1, -400.0, 70.0), (2, 400.0, 70.0), false);
    let tunnel = segment((3, -400.0, -10.0), (4, 400.0, -10.0), true);
    let stub = segment((3, -10.0, -10.0), (4, 10.0, -10.0), false);
    for near in [tunnel, stub] {
        let walk = Walk::new(&grid, None, &[street, near]).unwrap();
        let to = |north| walk.distance(grid.cell_at(POI.moved(300.0, north)).unwrap());
        assert!((to(70.0).0 - 370.0).abs() < 20.0);
        assert_eq!(to(-10.0), Walk::FARTHEST);
    }
}

#[test]
fn the_inside_of_a_block_is_no_hole_unless_the_limit_forbids_it() {
    let grid = Grid::new(POI, Metres(500.0), 6).unwrap();
    let corners = [
        (1, 0.0, 0.0),
        (2, 160.0, 0.0),
        (3, 160.0, 160.0),
        (4, 0.0, 160.0),
    ];
    let block = [0, 1, 2, 3].map(|side| segment(corners[side], corners[(side + 1) % 4], false));
    let middle = grid.cell_at(POI.moved(80.0, 80.0)).unwrap();
    for (limit, is_filled) in [(None, true), (Some(Metres(500.0)), false)] {
        let walk = Walk::new(&grid, limit, &block).unwrap();
        assert_eq!(walk.nearest(&grid, 614).contains(middle), is_filled);
        assert!((200..280).all(|most| walk.nearest(&grid, most).len() <= most));
    }
}
