//! One message, and the way out for its fixes.

use super::naming::Naming;
use crate::model::{Fix, Reading, Rejected, Rejection, Time};

/// Takes each fix or rejection of a message.
pub(super) type Each<'a> = &'a mut dyn FnMut(Result<Fix<'_>, Rejected<'_>>);

pub(super) struct Message<'a> {
    pub topic: &'a str,
    pub arrival: Time,
    pub max_fixes: usize,
}

/// Where a message's values came from, which can show a mistake in the settings.
#[derive(Default)]
pub(super) struct Origins {
    pub is_json: bool,
    /// A bit for each of the input's own pointers that led to a value.
    pub matched_pointers: u16,
    /// The device of a fix, where that was a guess from the topic.
    pub guessed_id: Option<compact_str::CompactString>,
}

impl Message<'_> {
    /// Calls `each` with the fix, or with why there is none. Where no device is
    /// named, it returns the rejection instead.
    #[inline]
    pub fn emit(
        &self,
        naming: &Naming,
        name: Option<&str>,
        reading: Result<Reading, Rejection>,
        origins: &mut Origins,
        each: Each,
    ) -> Result<(), Rejection> {
        let named = naming.with_id(self.topic, name, |device| {
            if name.is_none() && reading.is_ok() && naming.by_topic.may_merge() {
                origins.guessed_id.get_or_insert_with(|| device.into());
            }
            each(match reading {
                Ok(reading) => Ok(Fix { device, reading }),
                Err(cause) => Err(Rejected {
                    cause,
                    sign_of_life: Some(device),
                }),
            });
        });
        // A fault of the position says more than the lack of an id does.
        named.map_err(|bad_id| reading.err().unwrap_or(bad_id))
    }
}
