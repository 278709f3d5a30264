//! What is wrong with this node right now.
//!
//! Each part raises a [`Flag`] for as long as it has a trouble. `/readyz` reports
//! the first trouble, and the partitions read from all of them whether to take
//! fixes and whether silence counts.

use std::fmt;

use tokio::sync::watch;

/// In the order in which they are reported, so causes come before effects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    not(feature = "cluster"),
    expect(dead_code, reason = "some are a cluster's")
)]
pub enum Trouble {
    Stopping,
    NatsAway,
    /// The cluster has other settings, so this node runs no role.
    OtherSettings,
    /// A stream has given no answer for some time.
    CannotRead,
    /// A commit was refused, and is being tried again.
    CannotStore,
    /// A sink of this node is `limits.outbox` messages behind.
    OutboxFull,
    /// So is a sink of another node.
    OutboxFullElsewhere,
    /// No node has run the sinks for some time.
    NoSinks,
    /// The stream of fixes is not taking those of an input.
    FixesRefused,
    RoleFailed,
    Starting,
    /// The broker keeps no fixes for an input, since it has never subscribed.
    NoSession,
    /// An input of this node is not subscribed, or one of another node has long not been.
    InputAway,
    /// An input is not subscribed on any node. That is usual while it changes
    /// hands, so other nodes stay ready.
    InputAwayElsewhere,
    SinkAway,
    NoFences,
    /// Fixes may be stuck on their way, though no connection is known to be lost.
    InputStalled,
    /// Fence updates may be stuck on their way to this node.
    FencesStalled,
}

impl Trouble {
    const ALL: [Self; 18] = [
        Self::Stopping,
        Self::NatsAway,
        Self::OtherSettings,
        Self::CannotRead,
        Self::CannotStore,
        Self::OutboxFull,
        Self::OutboxFullElsewhere,
        Self::NoSinks,
        Self::FixesRefused,
        Self::RoleFailed,
        Self::Starting,
        Self::NoSession,
        Self::InputAway,
        Self::InputAwayElsewhere,
        Self::SinkAway,
        Self::NoFences,
        Self::InputStalled,
        Self::FencesStalled,
    ];

    pub fn text(self) -> &'static str {
        match self {
            Self::Stopping => "stopping",
            Self::NatsAway => "not connected to NATS, or not yet in the cluster: see the log",
            Self::CannotStore => "the state cannot be stored: see the log",
            Self::OutboxFull | Self::OutboxFullElsewhere => {
                "the outbox is full: the broker is not taking events"
            }
            Self::NoSinks => "no node is publishing events: see the nodes' logs",
            Self::FixesRefused | Self::RoleFailed => {
                "NATS or the broker is not taking what this node has for it: see the log"
            }
            Self::Starting => "starting",
            Self::NoSession => "no node has subscribed to the inputs yet",
            Self::InputAway | Self::InputAwayElsewhere | Self::SinkAway => {
                "not connected to the MQTT broker"
            }
            Self::NoFences | Self::FencesStalled => "waiting for the fences",
            Self::InputStalled => "fixes are held up on their way",
            Self::OtherSettings => "this node's settings are not the cluster's: see the log",
            Self::CannotRead => "a stream in NATS cannot be read: see the log",
        }
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

/// How many flags are raised for each trouble.
#[derive(Clone, Copy, Default)]
pub struct Troubles([u16; Trouble::ALL.len()]);

impl Troubles {
    pub fn has(&self, trouble: Trouble) -> bool {
        self.0[trouble as usize] > 0
    }

    fn first_of(&self, troubles: &[Trouble]) -> Option<Trouble> {
        troubles.iter().copied().find(|trouble| self.has(*trouble))
    }

    /// Why the node is not ready. `None` while it is.
    pub fn why_unready(&self) -> Option<Trouble> {
        let mut raised = Trouble::ALL
            .into_iter()
            .filter(|trouble| self.has(*trouble));
        // These pass within seconds, or else lead to another trouble.
        let passing = [
            Trouble::InputAwayElsewhere,
            Trouble::InputStalled,
            Trouble::FencesStalled,
        ];
        raised.find(|trouble| !passing.contains(trouble))
    }

    /// Why no more events should be raised for now.
    pub fn why_held_back(&self) -> Option<Trouble> {
        // A node that stops takes what it has received, or that could be lost.
        if self.has(Trouble::Stopping) {
            return None;
        }
        self.first_of(&[
            Trouble::CannotStore,
            Trouble::OutboxFull,
            Trouble::OutboxFullElsewhere,
            Trouble::NoSinks,
            Trouble::FencesStalled,
        ])
    }

    /// Whether a device that reports would be heard.
    pub fn can_fixes_arrive(&self) -> bool {
        let cut_off = [
            Trouble::Starting,
            Trouble::NatsAway,
            Trouble::FixesRefused,
            Trouble::InputAway,
            Trouble::InputAwayElsewhere,
            Trouble::InputStalled,
        ];
        self.first_of(&cut_off).is_none() && self.why_held_back().is_none()
    }
}

#[derive(Clone, Default)]
pub struct Health(watch::Sender<Troubles>);

impl Health {
    pub fn troubles(&self) -> Troubles {
        *self.0.borrow()
    }

    pub fn subscribe(&self) -> watch::Receiver<Troubles> {
        self.0.subscribe()
    }

    pub fn lowered_flag(&self, trouble: Trouble) -> Flag {
        Flag {
            health: self.clone(),
            trouble,
            is_raised: false,
        }
    }

    pub fn raised_flag(&self, trouble: Trouble) -> Flag {
        let mut flag = self.lowered_flag(trouble);
        flag.set(true);
        flag
    }
}

/// One part's report of one trouble. Dropping it lowers it.
pub struct Flag {
    health: Health,
    trouble: Trouble,
    is_raised: bool,
}

impl Flag {
    pub fn set(&mut self, raised: bool) {
        if raised == self.is_raised {
            return;
        }
        self.is_raised = raised;
        self.health.0.send_modify(|troubles| {
            let flags = &mut troubles.0[self.trouble as usize];
            *flags = if raised { *flags + 1 } else { *flags - 1 };
        });
    }
}

impl Drop for Flag {
    fn drop(&mut self) {
        self.set(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trouble_lasts_until_its_last_flag_is_lowered() {
        let health = Health::default();
        let _elsewhere = health.raised_flag(Trouble::InputAwayElsewhere);
        let mut first = health.raised_flag(Trouble::OutboxFull);
        let second = health.raised_flag(Trouble::OutboxFull);
        first.set(false);
        first.set(false);
        assert_eq!(health.troubles().why_unready(), Some(Trouble::OutboxFull));
        drop(second);
        assert_eq!(health.troubles().why_unready(), None);
        assert!(!health.troubles().can_fixes_arrive());
    }
}
