//! Keeping notes until the driver takes them.

use std::collections::BTreeMap;

use super::Tracker;
use crate::engine::note::{Note, Presence};
use crate::engine::user::User;
use crate::model::DeviceId;

#[derive(Default)]
pub(super) struct Notes {
    pub tells_presence: bool,
    /// Each device whose presence has changed, with the `seq` of that moment.
    changed: BTreeMap<DeviceId, u64>,
    pub erased: Vec<User>,
}

impl Notes {
    #[inline]
    pub fn presence_changed(&mut self, device: &DeviceId, seq: u64) {
        if self.tells_presence {
            self.changed.insert(device.clone(), seq);
        }
    }
}

impl Tracker {
    /// From now on, a note tells of each device that comes, goes, enters or exits.
    pub fn tell_presence(&mut self) {
        self.events.notes.tells_presence = true;
    }

    /// The next note, with a `seq` of its own. Call it once no event is left.
    pub fn poll_note(&mut self) -> Option<(u64, Note)> {
        let own_seq = self.events.last_seq + 1;
        let notes = &mut self.events.notes;
        let note = match notes.changed.pop_first() {
            Some((device, seq)) => self.note_on(device, seq),
            None => Note::Erased {
                user: notes.erased.pop()?,
                seq: own_seq,
            },
        };
        self.events.last_seq = own_seq;
        Some((own_seq, note))
    }

    fn note_on(&self, device: DeviceId, seq: u64) -> Note {
        let Some(key) = self.devices.find(device.as_str()) else {
            return Note::Forgotten { device };
        };
        let visits = self.open_visits(self.devices.get(key));
        let pois = visits.map(|(poi, _)| poi.clone());
        Note::Presence(Presence::new(device, pois, seq))
    }
}
