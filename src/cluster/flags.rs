//! The troubles that only the roster and the other nodes can tell of.

use tokio::time::{Duration, Instant};

use super::heartbeats::{Heartbeats, Report};
use super::role::{NodeId, Role};
use super::roster::Roster;
use crate::telemetry::{Flag, Health, Trouble};

/// Partitions stop taking fixes once no node has run the sinks for this long,
/// since nothing trims the event log meanwhile. A failover is shorter.
const LONGEST_WITHOUT_SINKS: Duration = Duration::from_secs(15);

/// An input whose node lives has lost the broker, once it has not subscribed for this long.
const LONGEST_SUBSCRIBING: Duration = Duration::from_secs(3);

pub(super) struct ClusterFlags {
    pub nats_away: Flag,
    pub other_settings: Flag,
    pub role_failed: Flag,
    pub input_away: Flag,
    no_session: Flag,
    outbox_full: Flag,
    no_sinks: Flag,
    sinks_last_seen: Instant,
    broker_away: Flag,
    broker_last_seen: Instant,
}

impl ClusterFlags {
    pub fn new(health: &Health) -> Self {
        Self {
            nats_away: health.raised_flag(Trouble::NatsAway),
            other_settings: health.lowered_flag(Trouble::OtherSettings),
            role_failed: health.lowered_flag(Trouble::RoleFailed),
            input_away: health.lowered_flag(Trouble::InputAwayElsewhere),
            no_session: health.lowered_flag(Trouble::NoSession),
            outbox_full: health.lowered_flag(Trouble::OutboxFullElsewhere),
            no_sinks: health.lowered_flag(Trouble::NoSinks),
            sinks_last_seen: Instant::now(),
            broker_away: health.lowered_flag(Trouble::InputAway),
            broker_last_seen: Instant::now(),
        }
    }

    pub fn follow(&mut self, roster: &Roster, heartbeats: &Heartbeats) {
        let reports = heartbeats.reports(roster);
        let is_heard = |role: &Role| {
            let mut reports = reports.iter();
            reports.any(|(_, report, is_fresh)| {
                *is_fresh && !report.is_stalled && report.serving.contains(role)
            })
        };
        let roles = roster.all_roles();
        let mut inputs = roles.iter().filter(|role| role.kind() == "input");
        self.input_away
            .set(!inputs.all(|role| *role != Role::Handover && is_heard(role)));

        let is_subscribing = |(node, report, is_fresh): &(NodeId, Report, bool)| {
            let leases = roster.leases_of(node);
            *is_fresh
                && leases
                    .difference(&report.serving)
                    .any(|role| matches!(role, Role::Input(_)))
        };
        if !reports.iter().any(is_subscribing) {
            self.broker_last_seen = Instant::now();
        }
        self.broker_away
            .set(self.broker_last_seen.elapsed() >= LONGEST_SUBSCRIBING);

        // During a handover, the retired sessions take the fixes.
        let settled = roster
            .inputs
            .iter()
            .filter(|inputs| inputs.retired.is_empty());
        let mut sessions = settled.flat_map(|inputs| &inputs.current);
        self.no_session
            .set(sessions.any(|session| !session.is_made));

        let mut others = reports.iter().filter(|(node, ..)| *node != heartbeats.node);
        self.outbox_full
            .set(others.any(|(_, report, _)| report.is_outbox_full));
        if reports
            .iter()
            .any(|(_, report, _)| report.serving.contains(&Role::Planner))
        {
            self.sinks_last_seen = Instant::now();
        }
        self.no_sinks
            .set(self.sinks_last_seen.elapsed() >= LONGEST_WITHOUT_SINKS);
    }
}
