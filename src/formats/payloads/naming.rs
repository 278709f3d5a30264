//! The ids of devices, from messages and from topics.

use crate::model::{MAX_ID_BYTES, Rejection};

/// The levels that OwnTracks adds to a device's topic for other messages than positions.
const OWNTRACKS_KINDS: [&str; 9] = [
    "event",
    "info",
    "cmd",
    "waypoint",
    "waypoints",
    "status",
    "step",
    "dump",
    "beacon",
];

/// How an input names its devices.
#[derive(Clone, Debug)]
pub(super) struct Naming {
    pub by_topic: TopicNaming,
    pub prefix: String,
}

impl Naming {
    /// Calls `take` with the id, which is the message's `name` or else comes from the topic.
    #[inline]
    pub fn with_id(
        &self,
        topic: &str,
        name: Option<&str>,
        take: impl FnOnce(&str),
    ) -> Result<(), Rejection> {
        // Most ids can be borrowed from the message as they are.
        if let Some(name) = name
            && self.prefix.is_empty()
            && (1..=MAX_ID_BYTES).contains(&name.len())
        {
            take(name);
            return Ok(());
        }
        let mut id = IdBuffer::new(&self.prefix)?;
        match name {
            None => self.by_topic.write(topic, &mut id)?,
            Some(_) => id.join([name])?,
        }
        take(id.as_str());
        Ok(())
    }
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
    /// The level after this one.
    After(&'static str),
    /// Every level after the first, which is usually `user/device`.
    Owntracks,
    /// `user/vehicle`.
    Ovms,
    /// `operator/vehicle`.
    Hfp,
    /// The thing of a shadow's topic, or else the level before `data`.
    Teltonika,
}

impl TopicNaming {
    /// Whether it takes one level for want of knowing better.
    pub(super) fn is_guess(&self) -> bool {
        matches!(self, Self::LastLevel | Self::Teltonika)
    }

    /// Whether it leaves out levels that may be all that tells two devices apart.
    pub(super) fn may_merge(&self) -> bool {
        self.is_guess() || matches!(self, Self::After(_) | Self::Owntracks | Self::Ovms)
    }

    /// The one name that all the topics of a filter with wildcards would give.
    pub(super) fn shared_name(&self, filter: &str) -> Option<String> {
        let mut id = IdBuffer::new("").ok()?;
        self.write(filter, &mut id).ok()?;
        let has_wildcard = |text: &str| text.contains(['+', '#']);
        let is_shared = self.is_guess() && has_wildcard(filter) && !has_wildcard(id.as_str());
        is_shared.then(|| id.as_str().to_owned())
    }

    /// Appends the device's name in `topic` to `id`.
    fn write(&self, topic: &str, id: &mut IdBuffer) -> Result<(), Rejection> {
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
            Self::After(name) => id.join([after(name).next()]),
            Self::Owntracks => {
                // A bridge may have put levels before the usual first one.
                let base = levels().position(|level| level == "owntracks").unwrap_or(0);
                let below = || levels().skip(base + 1);
                let mut count = below().count();
                if count > 2
                    && below()
                        .last()
                        .is_some_and(|it| OWNTRACKS_KINDS.contains(&it))
                {
                    count -= 1;
                }
                id.join(
                    below()
                        .take(count)
                        .map(Some)
                        .chain((count == 0).then_some(None)),
                )
            }
            Self::Ovms => {
                let (prefix, _) = topic.split_once("/metric/").ok_or(Rejection::Ignored)?;
                let below = prefix
                    .split_once("ovms/")
                    .map_or(prefix, |(_, below)| below);
                id.join([Some(below)])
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
            Self::Teltonika if after("things").nth(1) == Some("shadow") => {
                id.join([after("things").next()])
            }
            Self::Teltonika => {
                let before = levels().rev().skip_while(|level| *level != "data").nth(1);
                id.join([before.or_else(|| levels().next_back())])
            }
        }
    }
}

/// An id that is put together from parts, on the stack.
struct IdBuffer {
    bytes: [u8; MAX_ID_BYTES],
    length: usize,
}

impl IdBuffer {
    fn new(prefix: &str) -> Result<Self, Rejection> {
        let mut id = Self {
            bytes: [0; MAX_ID_BYTES],
            length: 0,
        };
        id.push(prefix)?;
        Ok(id)
    }

    /// Adds the parts with `/` between them. None may be missing or empty.
    fn join<'a>(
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

    fn as_str(&self) -> &str {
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
