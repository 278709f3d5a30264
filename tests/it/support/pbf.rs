//! Writing OpenStreetMap extracts. The numbers of the fields are those of its PBF format.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use prost::encoding::{bytes, int32, int64, sint64, uint32};

const A_BLOCK: usize = 8000;

#[derive(Default)]
pub struct Extract {
    /// Latitude and longitude. The id of each is its place here.
    pub nodes: Vec<(f64, f64)>,
    pub ways: Vec<(Vec<i64>, &'static [[&'static str; 2]])>,
}

fn field(number: u32, content: impl Into<Vec<u8>>) -> Vec<u8> {
    let mut message = Vec::new();
    bytes::encode(number, &content.into(), &mut message);
    message
}

fn deltas(number: u32, values: impl Iterator<Item = i64>, message: &mut Vec<u8>) {
    let differences = values.scan(0, |last, value| {
        Some(value - std::mem::replace(last, value))
    });
    sint64::encode_packed(number, &Vec::from_iter(differences), message);
}

fn blob(kind: &str, block: &[u8]) -> Vec<u8> {
    let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
    zlib.write_all(block).unwrap();
    let mut body = field(3, zlib.finish().unwrap());
    int32::encode(2, &(block.len() as i32), &mut body);
    let mut header = field(1, kind);
    int32::encode(3, &(body.len() as i32), &mut header);
    [&(header.len() as u32).to_be_bytes()[..], &header, &body].concat()
}

fn data(strings: &[&str], group: Vec<u8>) -> Vec<u8> {
    let table = Vec::from_iter(strings.iter().flat_map(|text| field(1, *text)));
    blob("OSMData", &[field(1, table), field(2, group)].concat())
}

impl Extract {
    pub fn add_node(&mut self, lat: f64, lon: f64) -> i64 {
        self.nodes.push((lat, lon));
        self.nodes.len() as i64 - 1
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut file = blob("OSMHeader", &field(4, "OsmSchema-V0.6"));
        for (nodes, first) in self.nodes.chunks(A_BLOCK).zip((0..).step_by(A_BLOCK)) {
            let units = |degrees: f64| (degrees * 1e7).round() as i64;
            let mut dense = Vec::new();
            deltas(1, (first..).take(nodes.len()), &mut dense);
            deltas(8, nodes.iter().map(|node| units(node.0)), &mut dense);
            deltas(9, nodes.iter().map(|node| units(node.1)), &mut dense);
            file.extend(data(&[""], field(2, dense)));
        }
        for ways in self.ways.chunks(A_BLOCK) {
            let mut strings = vec![""];
            let mut group = Vec::new();
            for (nodes, tags) in ways {
                let mut way = Vec::new();
                int64::encode(1, &(group.len() as i64), &mut way);
                for (half, number) in [(0, 2), (1, 3)] {
                    let index = |tag: &[&'static str; 2]| {
                        let known = strings.iter().position(|text| *text == tag[half]);
                        known.unwrap_or_else(|| {
                            strings.push(tag[half]);
                            strings.len() - 1
                        }) as u32
                    };
                    uint32::encode_packed(
                        number,
                        &Vec::from_iter(tags.iter().map(index)),
                        &mut way,
                    );
                }
                deltas(8, nodes.iter().copied(), &mut way);
                group.extend(field(3, way));
            }
            file.extend(data(&strings, group));
        }
        file
    }
}
