//! How a shape is stored: as what it was made from, so that its polygon and its
//! indexes are built again on loading.

use geo::{LineString, Polygon};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Form, Shape};
use crate::model::{CellSet, Circle, Grid};

/// The order of the variants is part of the state's format.
#[derive(Serialize, Deserialize)]
enum StoredShape {
    Circle(Circle),
    Cells(Grid, CellSet),
    /// As [`Shape::rings`] gives them.
    Drawn(Vec<Vec<Vec<(f64, f64)>>>),
}

impl Serialize for Shape {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stored = match &self.form {
            Form::Circle { circle, .. } => StoredShape::Circle(*circle),
            Form::Cells(form) => StoredShape::Cells(form.grid, form.cells.clone()),
            Form::Drawn(_) => StoredShape::Drawn(self.rings()),
        };
        stored.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Shape {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match StoredShape::deserialize(deserializer)? {
            StoredShape::Circle(circle) => Self::circle(circle),
            StoredShape::Cells(grid, cells) => Self::cells(grid, cells),
            StoredShape::Drawn(parts) => {
                Self::from_valid(&parts.into_iter().filter_map(polygon).collect())
            }
        })
    }
}

fn polygon(rings: Vec<Vec<(f64, f64)>>) -> Option<Polygon> {
    let mut rings = rings.into_iter().map(LineString::from);
    let exterior = rings.next()?;
    Some(Polygon::new(exterior, rings.collect()))
}
