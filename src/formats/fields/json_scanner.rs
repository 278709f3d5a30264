//! Picks values out of JSON text by JSON Pointer, in one pass and without allocating.
//!
//! serde_json needs a heap buffer to skip nested values, and sets no bound on their depth.

use std::borrow::Cow;

/// The deepest nesting of arrays and objects.
pub const MAX_DEPTH: usize = 64;

/// The text is not JSON, or is nested too deeply.
#[derive(Debug, PartialEq)]
pub struct Malformed;

/// One value, as it is spelt in the document.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RawJson<'a>(&'a str);

impl<'a> RawJson<'a> {
    pub fn json(self) -> &'a str {
        self.0
    }

    /// Missing or null.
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

    /// A string's content, or any other value's spelling. Only escapes cost an allocation.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        if !self.is_string() {
            return self.0.into();
        }
        let content = &self.0[1..self.0.len() - 1];
        if content.contains('\\') {
            // Only a lone surrogate fails here, and that is no text.
            serde_json::from_str::<String>(self.0)
                .unwrap_or_default()
                .into()
        } else {
            content.into()
        }
    }
}

/// Where a wanted value lands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Found<'a> {
    pub value: RawJson<'a>,
    priority: u8,
}

impl Found<'_> {
    /// Keeps the value only until another one is picked.
    pub fn yield_to_any(&mut self) {
        self.priority = 0;
    }
}

/// A tree of the pointers that are wanted.
#[derive(Clone, Debug, Default)]
pub struct JsonScanner {
    key: Box<str>,
    index: Option<usize>,
    any_case: bool,
    /// The key's first eight bytes, and the bits in them that only set a letter's case and do not matter.
    start: (u64, u64),
    /// Slots to fill with the value here, each with its priority.
    targets: Vec<(usize, u8)>,
    children: Vec<JsonScanner>,
}

impl JsonScanner {
    /// Asks for the value at `pointer`. Where several pointers fill one slot, the highest priority wins.
    pub fn want(&mut self, pointer: &str, any_case: bool, slot: usize, priority: u8) {
        let mut node = self;
        for level in pointer.split('/').skip(1) {
            let key = level.replace("~1", "/").replace("~0", "~");
            let known = node
                .children
                .iter()
                .position(|child| child.answers_to(key.as_bytes(), first_word(key.as_bytes())));
            let at = known.unwrap_or(node.children.len());
            if known.is_none() {
                let index = key.parse().ok();
                let case_bits: Vec<_> = key
                    .bytes()
                    .map(|byte| u8::from(any_case && byte.is_ascii_alphabetic()) << 5)
                    .collect();
                let start = (
                    first_word(key.as_bytes()) | first_word(&case_bits),
                    first_word(&case_bits),
                );
                node.children.push(Self {
                    key: key.into(),
                    index,
                    any_case,
                    start,
                    ..Self::default()
                });
            }
            node = &mut node.children[at];
        }
        node.targets.push((slot, priority));
    }

    /// Whether a pointer begins with an array index.
    pub fn indexes_the_root(&self) -> bool {
        self.children.iter().any(|child| child.index.is_some())
    }

    /// Checks the whole of `json`, and fills the slots.
    pub fn scan<'a>(&self, json: &'a str, slots: &mut [Found<'a>]) -> Result<(), Malformed> {
        let mut cursor = Cursor { json, at: 0 };
        cursor.value(Some(self), slots, 0)?;
        cursor.peek();
        if cursor.at == json.len() {
            Ok(())
        } else {
            Err(Malformed)
        }
    }

    /// `start` is the first word of `key`.
    #[inline(always)]
    fn answers_to(&self, key: &[u8], start: u64) -> bool {
        let own = self.key.as_bytes();
        (start | self.start.1) == self.start.0
            && own.len() == key.len()
            && (key.len() <= 8 || own == key || (self.any_case && own.eq_ignore_ascii_case(key)))
    }
}

#[inline(always)]
fn find<'a>(mut nodes: &'a [JsonScanner], key: &[u8], start: u64) -> Option<&'a JsonScanner> {
    // `Iterator::find` is not inlined here, which costs a tenth of the time.
    while let [node, rest @ ..] = nodes {
        if node.answers_to(key, start) {
            return Some(node);
        }
        nodes = rest;
    }
    None
}

/// Up to eight bytes as one number, so that most keys are told apart by one comparison.
#[inline(always)]
fn first_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(chunk) => u64::from_le_bytes(*chunk),
        None => bytes
            .iter()
            .rev()
            .fold(0, |word, byte| word << 8 | u64::from(*byte)),
    }
}

pub fn check(json: &str) -> Result<(), Malformed> {
    JsonScanner::default().scan(json, &mut [])
}

/// The items of an array that has been checked.
pub fn items(array: &str) -> impl Iterator<Item = &str> {
    let mut cursor = Cursor { json: array, at: 0 };
    std::iter::from_fn(move || {
        if !(cursor.eat(b'[') || cursor.eat(b',')) {
            return None;
        }
        cursor.peek();
        let start = cursor.at;
        cursor.value(None, &mut [], 0).ok()?;
        array.get(start..cursor.at)
    })
}

type Scanned = Result<(), Malformed>;

struct Cursor<'a> {
    json: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    /// Zero at the end, which no rule accepts.
    #[inline]
    fn byte(&self) -> u8 {
        self.json.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    /// Skips white space.
    #[inline]
    fn peek(&mut self) -> u8 {
        loop {
            let byte = self.byte();
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\n' | b'\r') {
                return byte;
            }
            self.at += 1;
        }
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == byte;
        self.at += usize::from(found);
        found
    }

    #[inline(always)]
    fn value(
        &mut self,
        node: Option<&JsonScanner>,
        slots: &mut [Found<'a>],
        depth: usize,
    ) -> Scanned {
        let first = self.peek();
        let start = self.at;
        match first {
            b'"' => drop(self.string()?),
            b'-' | b'0'..=b'9' => self.number()?,
            b'{' if depth < MAX_DEPTH => self.object(node, slots, depth + 1)?,
            b'[' if depth < MAX_DEPTH => self.array(node, slots, depth + 1)?,
            b't' => self.word("true")?,
            b'f' => self.word("false")?,
            _ => return self.word("null"),
        }
        for &(slot, priority) in node.map_or(&[][..], |node| &node.targets) {
            if let Some(slot) = slots.get_mut(slot).filter(|slot| priority >= slot.priority) {
                *slot = Found {
                    value: RawJson(&self.json[start..self.at]),
                    priority,
                };
            }
        }
        Ok(())
    }

    fn object(
        &mut self,
        node: Option<&JsonScanner>,
        slots: &mut [Found<'a>],
        depth: usize,
    ) -> Scanned {
        self.at += 1;
        if self.eat(b'}') {
            return Ok(());
        }
        let children = node.map_or(&[][..], |node| &node.children);
        while self.peek() == b'"' {
            let start = self.at;

            let child = if self.string()? {
                let key = RawJson(&self.json[start..self.at]).text();
                find(children, key.as_bytes(), first_word(key.as_bytes()))
            } else {
                // Reading past the key and masking is quicker than gathering its bytes.
                let (onwards, length) = (&self.json.as_bytes()[start + 1..], self.at - start - 2);
                let mask = if length < 8 {
                    (1 << (8 * length)) - 1
                } else {
                    u64::MAX
                };
                find(children, &onwards[..length], first_word(onwards) & mask)
            };
            if !self.eat(b':') {
                break;
            }
            self.value(child, slots, depth)?;
            if !self.eat(b',') {
                return if self.eat(b'}') {
                    Ok(())
                } else {
                    Err(Malformed)
                };
            }
        }
        Err(Malformed)
    }

    fn array(
        &mut self,
        node: Option<&JsonScanner>,
        slots: &mut [Found<'a>],
        depth: usize,
    ) -> Scanned {
        self.at += 1;
        if self.eat(b']') {
            return Ok(());
        }
        for index in 0.. {
            let child = node.and_then(|node| {
                node.children
                    .iter()
                    .find(|child| child.index == Some(index))
            });
            self.value(child, slots, depth)?;
            if !self.eat(b',') {
                break;
            }
        }
        if self.eat(b']') {
            Ok(())
        } else {
            Err(Malformed)
        }
    }

    /// Returns whether the string has escapes.
    #[inline(always)]
    fn string(&mut self) -> Result<bool, Malformed> {
        let mut escaped = false;
        self.at += 1;
        loop {
            self.skip_plain_text();
            let byte = self.byte();
            self.at += 1;
            match byte {
                b'"' => return Ok(escaped),
                b'\\' => {
                    escaped = true;
                    self.escape()?;
                }
                ..b' ' => return Err(Malformed),
                _ => {}
            }
        }
    }

    /// Moves, eight bytes at a time, towards the next quote, backslash or control character.
    #[inline(always)]
    fn skip_plain_text(&mut self) {
        const ONES: u64 = u64::MAX / 255;
        let below = |word: u64, limit: u64| word.wrapping_sub(ONES * limit) & !word & (ONES << 7);
        while let Some(chunk) = self
            .json
            .as_bytes()
            .get(self.at..)
            .and_then(<[u8]>::first_chunk)
        {
            let word = u64::from_le_bytes(*chunk);
            let special =
                below(word, 0x20) | below(word ^ (ONES * 0x22), 1) | below(word ^ (ONES * 0x5c), 1);
            if special != 0 {
                self.at += special.trailing_zeros() as usize / 8;
                return;
            }
            self.at += 8;
        }
    }

    fn escape(&mut self) -> Scanned {
        self.at += match self.json.as_bytes().get(self.at..) {
            Some([b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..]) => 1,
            Some([b'u', a, b, c, d, ..]) if [a, b, c, d].into_iter().all(u8::is_ascii_hexdigit) => {
                5
            }
            _ => return Err(Malformed),
        };
        Ok(())
    }

    #[inline(always)]
    fn number(&mut self) -> Scanned {
        self.at += usize::from(self.byte() == b'-');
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
            self.at += usize::from(matches!(self.byte(), b'+' | b'-'));
            self.digits()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn digits(&mut self) -> Scanned {
        let start = self.at;
        while self.byte().is_ascii_digit() {
            self.at += 1;
        }
        if self.at > start {
            Ok(())
        } else {
            Err(Malformed)
        }
    }

    fn word(&mut self, word: &str) -> Scanned {
        let found = self
            .json
            .as_bytes()
            .get(self.at..)
            .is_some_and(|rest| rest.starts_with(word.as_bytes()));
        self.at += word.len();
        if found { Ok(()) } else { Err(Malformed) }
    }
}
