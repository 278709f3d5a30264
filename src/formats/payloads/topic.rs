//! Topic filters, and the device names that topics hold.

use crate::model::{MAX_ID_BYTES, Rejection};

/// Whether a subscription to `filter`, which may begin `$share/GROUP/`, receives `topic`.
pub fn topic_matches(filter: &str, topic: &str) -> bool {
    unshared(filter).is_some_and(|filter| matches_plain(filter, topic))
}

/// `None` where a shared filter lacks its group.
fn unshared(filter: &str) -> Option<&str> {
    let Some(shared) = filter.strip_prefix("$share/") else {
        return Some(filter);
    };
    let (group, filter) = shared.split_once('/')?;
    (!group.is_empty() && !group.contains(['+', '#'])).then_some(filter)
}

#[inline]
pub fn matches_plain(filter: &str, topic: &str) -> bool {
    let (mut filter, mut topic) = (filter.as_bytes(), topic.as_bytes());
    if matches!((filter, topic), ([b'+' | b'#', ..], [b'$', ..])) {
        return false;
    }
    loop {
        (filter, topic) = match (filter, topic) {
            ([b'#'], _) | (b"" | b"/#", []) => return true,
            ([b'+', rest @ ..], _) => (
                rest,
                &topic[topic.iter().take_while(|byte| **byte != b'/').count()..],
            ),
            ([a, filter @ ..], [b, topic @ ..]) if a == b => (filter, topic),
            _ => return false,
        };
    }
}

/// The filter without any `$share/GROUP/`.
pub fn checked_filter(filter: &str) -> Result<&str, String> {
    let filter = unshared(filter)
        .ok_or("`topic` lacks a part: write a shared filter like \"$share/GROUP/gps/#\"")?;
    if filter.is_empty()
        || filter.len() > usize::from(u16::MAX)
        || filter.contains(char::is_control)
    {
        return Err(
            "`topic` is empty, too long or holds a control character: write it like \"gps/#\""
                .into(),
        );
    }
    let mixed = filter
        .split('/')
        .any(|level| level.len() > 1 && level.contains(['+', '#']));
    if mixed || filter.contains("#/") {
        return Err(
            "`topic` misplaces a wildcard: + and # each fill a whole level, and # comes last, \
                    as in \"fleet/+/gps/#\""
                .into(),
        );
    }
    Ok(filter)
}

/// Whether the daemon itself publishes on `topic`.
#[inline]
pub fn is_own(prefix: &str, topic: &str) -> bool {
    topic.strip_prefix(prefix).is_some_and(|rest| {
        rest == "/status"
            || ["/events/", "/fences/", "/schedules/"]
                .iter()
                .any(|kind| rest.starts_with(kind))
    })
}

/// How a topic names its device.
#[derive(Clone, Debug, Default)]
pub enum TopicNaming {
    #[default]
    Never,
    LastLevel,
    WholeTopic,
    /// Counted from 1, or back from -1.
    Levels(Vec<i16>),
    /// `user/device`.
    Owntracks,
    /// `operator/vehicle`.
    Hfp,
    /// The level before `data`.
    BeforeData,
}

impl TopicNaming {
    pub fn write(&self, topic: &str, id: &mut IdBuffer) -> Result<(), Rejection> {
        // For text this short, an array's plain loop beats a single character's searcher.
        let levels = || topic.split(['/']);
        let after = |name: &'static str| levels().skip_while(move |level| *level != name).skip(1);
        match self {
            Self::Never => Err(Rejection::BadId),
            Self::LastLevel => id.join([levels().next_back()]),
            Self::WholeTopic => id.join([Some(topic)]),
            Self::Levels(wanted) => id.join(wanted.iter().map(|&level| {
                let skip = usize::from(level.unsigned_abs()).saturating_sub(1);
                if level > 0 {
                    levels().nth(skip)
                } else {
                    levels().nth_back(skip)
                }
            })),
            Self::Owntracks => {
                let mut rest = after("owntracks");
                match [rest.next(), rest.next()] {
                    [_, None] => id.join([levels().nth_back(1), levels().next_back()]),
                    both => id.join(both),
                }
            }
            Self::Hfp => {
                // An `upcoming` message repeats a vehicle's position under its next journey.
                let mut rest = after("ongoing");
                if rest.next().ok_or(Rejection::Ignored)? == "vp" {
                    rest.next();
                }
                id.join([rest.next(), rest.next()])
            }
            Self::BeforeData => {
                let before = levels().rev().skip_while(|level| *level != "data").nth(1);
                id.join([before.or_else(|| levels().next_back())])
            }
        }
    }
}

/// Room on the stack for an id that is put together from parts.
pub struct IdBuffer {
    bytes: [u8; MAX_ID_BYTES],
    length: usize,
}

impl IdBuffer {
    pub fn new(prefix: &str) -> Result<Self, Rejection> {
        let mut id = Self {
            bytes: [0; MAX_ID_BYTES],
            length: 0,
        };
        id.push(prefix)?;
        Ok(id)
    }

    /// Adds the parts with `/` between them. None may be missing or empty.
    pub fn join<'a>(
        &mut self,
        parts: impl IntoIterator<Item = Option<&'a str>>,
    ) -> Result<(), Rejection> {
        for (index, part) in parts.into_iter().enumerate() {
            if index > 0 {
                self.push("/")?;
            }
            self.push(
                part.filter(|part| !part.is_empty())
                    .ok_or(Rejection::BadId)?,
            )?;
        }
        Ok(())
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }

    fn push(&mut self, text: &str) -> Result<(), Rejection> {
        let room = self
            .bytes
            .get_mut(self.length..self.length + text.len())
            .ok_or(Rejection::BadId)?;
        room.copy_from_slice(text.as_bytes());
        self.length += text.len();
        Ok(())
    }
}
