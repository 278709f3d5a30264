//! The path to a value in the settings, such as `broker.users[0].name`.

use std::fmt;

/// No setting lies this deep, and much deeper values would overflow the stack.
const MAX_SEGMENTS: usize = 32;

/// The empty path stands for the whole of what is being read.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct KeyPath(pub Vec<Segment>);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Segment {
    Key(String),
    /// A negative index counts from the end of the list.
    Index(isize),
}

impl KeyPath {
    pub fn key(&self, key: &str) -> Self {
        self.with(Segment::Key(key.to_owned()))
    }

    pub fn index(&self, index: usize) -> Self {
        self.with(Segment::Index(index as isize))
    }

    fn with(&self, segment: Segment) -> Self {
        let mut path = self.clone();
        path.0.push(segment);
        path
    }

    pub fn join(&self, rest: &Self) -> Self {
        Self([&self.0[..], &rest.0].concat())
    }

    /// The last segment, unless that is an index.
    pub fn last_key(&self) -> Option<&str> {
        match self.0.last()? {
            Segment::Key(key) => Some(key),
            Segment::Index(_) => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_-".contains(letter);
        let mut segments = Vec::new();
        for part in text.split('.') {
            let mut pieces = part.split('[');
            let key = pieces.next()?;
            if key.is_empty() || !key.chars().all(is_plain) {
                return None;
            }
            segments.push(Segment::Key(key.to_owned()));
            for piece in pieces {
                let index = piece.strip_suffix(']')?.trim().parse().ok()?;
                segments.push(Segment::Index(index));
            }
        }
        if segments.len() > MAX_SEGMENTS {
            return None;
        }
        Some(Self(segments))
    }
}

/// Text that is no path becomes a single key, which is then refused as unknown.
impl From<&str> for KeyPath {
    fn from(text: &str) -> Self {
        Self::parse(text).unwrap_or_else(|| Self::default().key(text))
    }
}

impl fmt::Display for KeyPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, segment) in self.0.iter().enumerate() {
            match segment {
                Segment::Key(key) if position == 0 => f.write_str(key)?,
                Segment::Key(key) => write!(f, ".{key}")?,
                Segment::Index(index) => write!(f, "[{index}]")?,
            }
        }
        Ok(())
    }
}
