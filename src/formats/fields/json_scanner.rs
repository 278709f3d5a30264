//! The JSON scanner: finds values in JSON text by JSON Pointer (RFC 6901), in
//! one pass and without allocating.
//!
//! serde_json needs a heap buffer to skip nested values, and sets no bound on
//! their depth.

mod cursor;
mod pointer_tree;

use std::borrow::Cow;

use self::cursor::Cursor;
use self::pointer_tree::{Node, Target};

/// The deepest nesting of arrays and objects.
pub const MAX_DEPTH: usize = 64;

/// The text is not JSON, or is nested too deeply.
#[derive(Debug, PartialEq)]
pub struct Malformed;

/// One value, as it is written in the document.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RawJson<'a>(&'a str);

impl<'a> RawJson<'a> {
    pub fn json(self) -> &'a str {
        self.0
    }

    /// Whether the value is missing or null.
    pub fn is_absent(self) -> bool {
        self.0.is_empty()
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn is_string(self) -> bool {
        self.0.starts_with('"')
    }

    pub fn is_number(self) -> bool {
        matches!(self.0.as_bytes().first(), Some(b'-' | b'0'..=b'9'))
    }

    /// A string's content, or any other value's JSON. Only a string with
    /// escapes costs an allocation.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        if !self.is_string() {
            return self.0.into();
        }
        let content = &self.0[1..self.0.len() - 1];
        if !content.contains('\\') {
            return content.into();
        }
        // Only a lone surrogate fails here. It is not text, so it reads as "".
        let unescaped: String = serde_json::from_str(self.0).unwrap_or_default();
        unescaped.into()
    }
}

/// The best value that a scan has found for one purpose.
#[derive(Clone, Copy, Debug, Default)]
pub struct Found<'a> {
    pub value: RawJson<'a>,
    /// That of the pointer that found the value.
    priority: u8,
}

impl Found<'_> {
    /// Lets any value of a later scan replace this one, whatever its priority.
    pub fn keep_as_fallback(&mut self) {
        self.priority = 0;
    }
}

/// Whether the keys of a pointer also match in another letter case.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum KeyCase {
    #[default]
    Exact,
    Any,
}

/// A set of pointers to look for.
#[derive(Clone, Debug, Default)]
pub struct JsonScanner {
    root: Node,
}

impl JsonScanner {
    /// Asks [`Self::scan`] to put the value at `pointer` in `found[index]`.
    /// Where several pointers share an index, the highest priority wins, and
    /// among equals the last in the document.
    pub fn want(&mut self, pointer: &str, case: KeyCase, index: usize, priority: u8) {
        let mut node = &mut self.root;
        for level in pointer.split('/').skip(1) {
            node = node.child_or_insert(&unescape_key(level), case);
        }
        node.targets.push(Target { index, priority });
    }

    /// Whether a pointer begins with an array index.
    pub fn indexes_the_root(&self) -> bool {
        self.root.has_items()
    }

    /// Checks the whole of `json`, and puts the wanted values in `found`.
    pub fn scan<'a>(&self, json: &'a str, found: &mut [Found<'a>]) -> Result<(), Malformed> {
        let mut cursor = Cursor::new(json);
        cursor.value(Some(&self.root), found, 0)?;
        cursor.end()
    }
}

/// Whether the text is one JSON value that is not nested too deeply.
pub fn is_valid(json: &str) -> bool {
    JsonScanner::default().scan(json, &mut []).is_ok()
}

/// The items of an array that is known to be valid.
pub fn items(array: &str) -> impl Iterator<Item = &str> {
    let mut cursor = Cursor::new(array);
    std::iter::from_fn(move || cursor.next_item())
}

/// Writes an object's key as one level of a pointer.
pub fn escape_key(key: &str) -> String {
    key.replace('~', "~0").replace('/', "~1")
}

/// The inverse of [`escape_key`].
pub fn unescape_key(level: &str) -> String {
    level.replace("~1", "/").replace("~0", "~")
}
