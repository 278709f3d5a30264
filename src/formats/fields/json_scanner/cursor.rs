//! A recursive descent through the grammar of JSON (RFC 8259).

use super::pointer_tree::{self, Node};
use super::{Found, MAX_DEPTH, Malformed, RawJson};

type Scanned = Result<(), Malformed>;

/// A position in JSON text. Each method that is named after a part of the
/// grammar starts at that part's first byte, and moves past its last.
pub(super) struct Cursor<'a> {
    json: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(json: &'a str) -> Self {
        Self { json, at: 0 }
    }

    /// Moves past any value. `node` holds the pointers that lead here, if any.
    #[inline(always)]
    pub(super) fn value(
        &mut self,
        node: Option<&Node>,
        found: &mut [Found<'a>],
        depth: usize,
    ) -> Scanned {
        let first = self.next_token();
        let start = self.at;
        match first {
            b'"' => {
                self.string()?;
            }
            b'-' | b'0'..=b'9' => self.number()?,
            b'{' if depth < MAX_DEPTH => self.object(node, found, depth + 1)?,
            b'[' if depth < MAX_DEPTH => self.array(node, found, depth + 1)?,
            b't' => self.literal("true")?,
            b'f' => self.literal("false")?,
            // A null counts as missing, so it is not recorded.
            _ => return self.literal("null"),
        }
        let Some(node) = node else {
            return Ok(());
        };
        for target in &node.targets {
            if let Some(best) = found.get_mut(target.index)
                && target.priority >= best.priority
            {
                *best = Found {
                    value: RawJson(&self.json[start..self.at]),
                    priority: target.priority,
                };
            }
        }
        Ok(())
    }

    /// Succeeds if only white space remains.
    #[inline]
    pub(super) fn end(&mut self) -> Scanned {
        self.next_token();
        require(self.at == self.json.len())
    }

    /// The next item of an array, from before its `[` or after an item.
    #[inline]
    pub(super) fn next_item(&mut self) -> Option<&'a str> {
        if !(self.eat(b'[') || self.eat(b',')) {
            return None;
        }
        self.next_token();
        let start = self.at;
        self.value(None, &mut [], 0).ok()?;
        self.json.get(start..self.at)
    }

    /// The current byte. At the end it is zero, which no rule accepts.
    #[inline]
    fn byte(&self) -> u8 {
        self.json.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    #[inline(always)]
    fn rest(&self) -> Option<&'a [u8]> {
        self.json.as_bytes().get(self.at..)
    }

    /// Skips white space, and returns the byte after it.
    #[inline]
    fn next_token(&mut self) -> u8 {
        loop {
            let byte = self.byte();
            // The first comparison settles nearly every byte.
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\n' | b'\r') {
                return byte;
            }
            self.at += 1;
        }
    }

    /// Moves past the next token if it is `byte`, and returns whether it was.
    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.next_token() == byte;
        self.at += usize::from(is_next);
        is_next
    }

    fn object(&mut self, node: Option<&Node>, found: &mut [Found<'a>], depth: usize) -> Scanned {
        self.at += 1;
        if self.eat(b'}') {
            return Ok(());
        }
        let children = node.map_or(&[][..], |node| &node.children);
        loop {
            require(self.next_token() == b'"')?;
            let child = self.key(children)?;
            require(self.eat(b':'))?;
            self.value(child, found, depth)?;
            if !self.eat(b',') {
                return require(self.eat(b'}'));
            }
        }
    }

    /// Moves past an object's key, and returns the node that stands for it.
    #[inline(always)]
    fn key<'n>(&mut self, nodes: &'n [Node]) -> Result<Option<&'n Node>, Malformed> {
        let start = self.at;
        let has_escapes = self.string()?;
        if has_escapes {
            let key = RawJson(&self.json[start..self.at]).text();
            let prefix = pointer_tree::prefix(key.as_bytes());
            return Ok(pointer_tree::find(nodes, key.as_bytes(), prefix));
        }
        // Reading eight bytes and masking those past the key is quicker than
        // gathering the key's own bytes.
        let from_key = &self.json.as_bytes()[start + 1..];
        let length = self.at - start - 2;
        let mask = if length < 8 {
            (1 << (8 * length)) - 1
        } else {
            u64::MAX
        };
        let prefix = pointer_tree::prefix(from_key) & mask;
        Ok(pointer_tree::find(nodes, &from_key[..length], prefix))
    }

    fn array(&mut self, node: Option<&Node>, found: &mut [Found<'a>], depth: usize) -> Scanned {
        self.at += 1;
        if self.eat(b']') {
            return Ok(());
        }
        for index in 0.. {
            let child = node.and_then(|node| node.item(index));
            self.value(child, found, depth)?;
            if !self.eat(b',') {
                break;
            }
        }
        require(self.eat(b']'))
    }

    /// Returns whether the string has escapes.
    #[inline(always)]
    fn string(&mut self) -> Result<bool, Malformed> {
        let mut has_escapes = false;
        self.at += 1;
        loop {
            self.skip_plain_text();
            let byte = self.byte();
            self.at += 1;
            match byte {
                b'"' => return Ok(has_escapes),
                b'\\' => {
                    has_escapes = true;
                    self.escape()?;
                }
                ..b' ' => return Err(Malformed),
                _ => {}
            }
        }
    }

    /// Moves towards the next quote, backslash or control character, eight
    /// bytes at a time. It stops short of one in the text's last seven bytes.
    #[inline(always)]
    fn skip_plain_text(&mut self) {
        while let Some(chunk) = self.rest().and_then(<[u8]>::first_chunk) {
            let word = u64::from_le_bytes(*chunk);
            let special =
                bytes_below(word, b' ') | bytes_equal(word, b'"') | bytes_equal(word, b'\\');
            if special != 0 {
                self.at += special.trailing_zeros() as usize / 8;
                return;
            }
            self.at += 8;
        }
    }

    /// Moves past what follows a backslash.
    fn escape(&mut self) -> Scanned {
        let length = match self.rest() {
            Some([b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..]) => 1,
            Some([b'u', a, b, c, d, ..]) => {
                require([a, b, c, d].into_iter().all(u8::is_ascii_hexdigit))?;
                5
            }
            _ => return Err(Malformed),
        };
        self.at += length;
        Ok(())
    }

    #[inline(always)]
    fn number(&mut self) -> Scanned {
        if self.byte() == b'-' {
            self.at += 1;
        }
        if self.byte() == b'0' {
            self.at += 1;
        } else {
            self.digits()?;
        }
        if self.byte() == b'.' {
            self.at += 1;
            self.digits()?;
        }
        if matches!(self.byte(), b'e' | b'E') {
            self.at += 1;
            if matches!(self.byte(), b'+' | b'-') {
                self.at += 1;
            }
            self.digits()?;
        }
        Ok(())
    }

    /// Moves past one or more digits.
    #[inline(always)]
    fn digits(&mut self) -> Scanned {
        let start = self.at;
        while self.byte().is_ascii_digit() {
            self.at += 1;
        }
        require(self.at > start)
    }

    fn literal(&mut self, literal: &str) -> Scanned {
        let rest = self.rest().unwrap_or_default();
        self.at += literal.len();
        require(rest.starts_with(literal.as_bytes()))
    }
}

#[inline(always)]
fn require(holds: bool) -> Scanned {
    if holds { Ok(()) } else { Err(Malformed) }
}

/// A word in which every byte is 1.
const ONES: u64 = u64::MAX / 255;

/// Sets the top bit of each byte of `word` that is below `limit`, by
/// subtracting from all bytes at once. A borrow may also mark bytes after a
/// true match, so only the lowest mark is reliable.
#[inline(always)]
fn bytes_below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7)
}

/// Marks the bytes that equal `byte`, in the manner of [`bytes_below`].
#[inline(always)]
fn bytes_equal(word: u64, byte: u8) -> u64 {
    bytes_below(word ^ (ONES * u64::from(byte)), 1)
}
