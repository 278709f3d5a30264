//! Topic filters, and the device names that topics hold.

use crate::model::{MAX_ID_BYTES, Rejection};

/// Whether a subscription to `filter`, which may begin `$share/GROUP/`,
/// receives `topic`.
pub fn topic_matches(filter: &str, topic: &str) -> bool {
    unshared(filter).is_some_and(|filter| matches_plain(filter, topic))
}

/// The filter without any `$share/GROUP/`. `None` if the group is not valid.
pub(super) fn unshared(filter: &str) -> Option<&str> {
    let Some(shared) = filter.strip_prefix("$share/") else {
        return Some(filter);
    };
    let (group, filter) = shared.split_once('/')?;
    if group.is_empty() || group.contains(['+', '#']) {
        return None;
    }
    Some(filter)
}

/// Matches a filter that is not shared, byte by byte.
#[inline]
pub(super) fn matches_plain(filter: &str, topic: &str) -> bool {
    let mut filter = filter.as_bytes();
    let mut topic = topic.as_bytes();
    // A leading wildcard does not match topics such as `$SYS/…`.
    if matches!((filter, topic), ([b'+' | b'#', ..], [b'$', ..])) {
        return false;
    }
    loop {
        match (filter, topic) {
            // `a/#` also matches `a` itself.
            ([b'#'], _) | (b"" | b"/#", []) => return true,
            ([b'+', filter_rest @ ..], _) => {
                let level_length = topic.iter().take_while(|byte| **byte != b'/').count();
                filter = filter_rest;
                topic = &topic[level_length..];
            }
            ([wanted, filter_rest @ ..], [byte, topic_rest @ ..]) if wanted == byte => {
                filter = filter_rest;
                topic = topic_rest;
            }
            _ => return false,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FilterError {
    #[error("`topic` lacks a part: write a shared filter like \"$share/GROUP/gps/#\"")]
    IncompleteShare,
    #[error("`topic` is empty, too long or holds a control character: write it like \"gps/#\"")]
    NotATopic,
    #[error(
        "`topic` misplaces a wildcard: + and # each fill a whole level, and # comes last, \
         as in \"fleet/+/gps/#\""
    )]
    MisplacedWildcard,
}

/// Validates a filter, and returns it without any `$share/GROUP/`.
pub fn checked_filter(filter: &str) -> Result<&str, FilterError> {
    let filter = unshared(filter).ok_or(FilterError::IncompleteShare)?;
    let has_valid_length = (1..=usize::from(u16::MAX)).contains(&filter.len());
    if !has_valid_length || filter.contains(char::is_control) {
        return Err(FilterError::NotATopic);
    }
    let has_wildcard_beside_text = filter
        .split('/')
        .any(|level| level.len() > 1 && level.contains(['+', '#']));
    if has_wildcard_beside_text || filter.contains("#/") {
        return Err(FilterError::MisplacedWildcard);
    }
    Ok(filter)
}

/// Whether the daemon itself publishes on `topic`.
#[inline]
pub(super) fn is_own(prefix: &str, topic: &str) -> bool {
    let Some(rest) = topic.strip_prefix(prefix) else {
        return false;
    };
    let kinds = ["/events/", "/fences/", "/schedules/"];
    rest == "/status" || kinds.iter().any(|kind| rest.starts_with(kind))
}

/// How a topic names its device.
#[derive(Clone, Debug, Default)]
pub(super) enum TopicNaming {
    #[default]
    Never,
    LastLevel,
    WholeTopic,
    /// These levels, counted from 1 or back from -1.
    Levels(Vec<i16>),
    /// `user/device`.
    Owntracks,
    /// `operator/vehicle`.
    Hfp,
    /// The level before `data`.
    BeforeData,
}

impl TopicNaming {
    /// Appends the device's name in `topic` to `id`.
    pub(super) fn write(&self, topic: &str, id: &mut IdBuffer) -> Result<(), Rejection> {
        // On text this short, splitting by an array is quicker than by a char.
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
                    // Under another base topic, the last two levels are used.
                    [_, None] => id.join([levels().nth_back(1), levels().next_back()]),
                    both => id.join(both),
                }
            }
            Self::Hfp => {
                // A topic without `ongoing` is `upcoming`: it repeats the
                // vehicle's position under its next journey.
                let mut rest = after("ongoing");
                let next = rest.next().ok_or(Rejection::Ignored)?;
                // That was the transport mode, unless it was the event type
                // that version 2 puts before the mode.
                if next == "vp" {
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

/// An id that is put together from parts, on the stack.
pub(super) struct IdBuffer {
    bytes: [u8; MAX_ID_BYTES],
    length: usize,
}

impl IdBuffer {
    pub(super) fn new(prefix: &str) -> Result<Self, Rejection> {
        let mut id = Self {
            bytes: [0; MAX_ID_BYTES],
            length: 0,
        };
        id.push(prefix)?;
        Ok(id)
    }

    /// Adds the parts with `/` between them. None may be missing or empty.
    pub(super) fn join<'a>(
        &mut self,
        parts: impl IntoIterator<Item = Option<&'a str>>,
    ) -> Result<(), Rejection> {
        for (index, part) in parts.into_iter().enumerate() {
            if index > 0 {
                self.push("/")?;
            }
            match part {
                None | Some("") => return Err(Rejection::BadId),
                Some(part) => self.push(part)?,
            }
        }
        Ok(())
    }

    pub(super) fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }

    fn push(&mut self, text: &str) -> Result<(), Rejection> {
        let end = self.length + text.len();
        if end > MAX_ID_BYTES {
            return Err(Rejection::BadId);
        }
        self.bytes[self.length..end].copy_from_slice(text.as_bytes());
        self.length = end;
        Ok(())
    }
}
