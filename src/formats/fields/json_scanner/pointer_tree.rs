//! The wanted pointers as a tree, which a scan descends along with the JSON.

use super::KeyCase;

/// The bit that tells an ASCII letter's lower case from its upper case.
const CASE_BIT: u8 = 0x20;

/// One level of one or more pointers.
#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    key: Box<str>,
    /// The key as an array index, if it is a number.
    array_index: Option<usize>,
    case: KeyCase,
    /// The key's [`prefix`], with the `ignored_bits` set.
    prefix: u64,
    /// The bits of the prefix that only give a letter's case, if that is free.
    ignored_bits: u64,
    /// One for each pointer that ends here.
    pub(super) targets: Vec<Target>,
    pub(super) children: Vec<Node>,
}

/// Where a pointer's value goes among the found values.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub(super) index: usize,
    pub(super) priority: u8,
}

impl Node {
    fn new(key: &str, case: KeyCase) -> Self {
        let ignored_bit = |byte: u8| match case {
            KeyCase::Any if byte.is_ascii_alphabetic() => CASE_BIT,
            _ => 0,
        };
        let ignored_bytes: Vec<u8> = key.bytes().map(ignored_bit).collect();
        let ignored_bits = prefix(&ignored_bytes);
        Self {
            key: key.into(),
            array_index: key.parse().ok(),
            case,
            prefix: prefix(key.as_bytes()) | ignored_bits,
            ignored_bits,
            targets: Vec::new(),
            children: Vec::new(),
        }
    }

    pub(super) fn child_or_insert(&mut self, key: &str, case: KeyCase) -> &mut Self {
        let key_prefix = prefix(key.as_bytes());
        let is_match = |child: &Self| child.matches(key.as_bytes(), key_prefix);
        let index = match self.children.iter().position(is_match) {
            Some(index) => index,
            None => {
                self.children.push(Self::new(key, case));
                self.children.len() - 1
            }
        };
        &mut self.children[index]
    }

    /// Whether any child stands for an item of an array.
    pub(super) fn has_items(&self) -> bool {
        let is_item = |child: &Self| child.array_index.is_some();
        self.children.iter().any(is_item)
    }

    /// The child that stands for this item of an array.
    #[inline]
    pub(super) fn item(&self, index: usize) -> Option<&Self> {
        let is_item = |child: &&Self| child.array_index == Some(index);
        self.children.iter().find(is_item)
    }

    #[inline(always)]
    fn matches(&self, key: &[u8], key_prefix: u64) -> bool {
        let own = self.key.as_bytes();
        if (key_prefix | self.ignored_bits) != self.prefix || own.len() != key.len() {
            return false;
        }
        // The prefix is the whole of a short key.
        key.len() <= 8 || own == key || (self.case == KeyCase::Any && own.eq_ignore_ascii_case(key))
    }
}

/// The node for an object's key. `key_prefix` must be the [`prefix`] of `key`.
#[inline(always)]
pub(super) fn find<'a>(mut nodes: &'a [Node], key: &[u8], key_prefix: u64) -> Option<&'a Node> {
    // `Iterator::find` is not inlined here, which costs a tenth of the time.
    while let [node, rest @ ..] = nodes {
        if node.matches(key, key_prefix) {
            return Some(node);
        }
        nodes = rest;
    }
    None
}

/// Up to the first eight bytes as one little-endian number, so that one
/// comparison tells most keys apart.
#[inline(always)]
pub(super) fn prefix(bytes: &[u8]) -> u64 {
    if let Some(chunk) = bytes.first_chunk() {
        return u64::from_le_bytes(*chunk);
    }
    let mut word = 0;
    for byte in bytes.iter().rev() {
        word = (word << 8) | u64::from(*byte);
    }
    word
}
