//! One record's cells, packed so that a long list takes little more than its file.

#[derive(Clone, Copy, Debug, Default)]
pub struct Cell<'a> {
    pub text: &'a str,
    /// It was a number, a list or the like in a JSON file, and needs no guessing.
    pub is_json: bool,
}

#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub struct Cells {
    text: String,
    /// Where each cell ends in `text`, and whether it is JSON.
    ends: Vec<(u32, bool)>,
}

impl Cells {
    pub fn push(&mut self, cell: Cell) {
        self.text.push_str(cell.text.trim());
        self.ends.push((self.text.len() as u32, cell.is_json));
    }

    /// It is empty past the last.
    pub fn get(&self, column: usize) -> Cell<'_> {
        let Some(&(end, is_json)) = self.ends.get(column) else {
            return Cell::default();
        };
        let start = column
            .checked_sub(1)
            .map_or(0, |before| self.ends[before].0);
        Cell {
            text: &self.text[start as usize..end as usize],
            is_json,
        }
    }
}

impl<T: AsRef<str>> FromIterator<T> for Cells {
    fn from_iter<I: IntoIterator<Item = T>>(texts: I) -> Self {
        let mut cells = Self::default();
        for text in texts {
            cells.push(Cell {
                text: text.as_ref(),
                is_json: false,
            });
        }
        cells
    }
}
