//! Joining the partitions' answers about devices.

use async_trait::async_trait;

use super::Context;
use super::fence_view::UpdateNumber;
use super::peers::{Answer, Question, Subject};
use crate::engine::{DeviceQuery, DeviceReport, Fleet, Inquiry, Presence};
use crate::sinks::PresenceSource;

/// The first `limit` of them, in the order of their ids.
pub(super) fn first_devices(answers: Vec<Answer>, limit: usize) -> Vec<DeviceReport> {
    let found = answers.into_iter().flat_map(|it| it.findings.devices);
    let mut devices = Vec::from_iter(found);
    devices.sort_by(|a, b| a.id.cmp(&b.id));
    devices.truncate(limit);
    devices
}

pub(super) fn whole_fleet(answers: Vec<Answer>) -> Fleet {
    let mut fleet = Fleet::default();
    for answer in answers {
        fleet.join(answer.findings.fleet);
    }
    fleet
}

#[async_trait]
impl PresenceSource for Context {
    async fn page(&self, after: String, limit: usize) -> Option<Vec<Presence>> {
        let query = DeviceQuery {
            after,
            limit,
            ..DeviceQuery::default()
        };
        let subject = Subject::Inquiry(Inquiry::Devices(query));
        let question = Question::new(UpdateNumber::default(), subject);
        let answers = self.peers.ask_partitions(question).await.ok()?;
        let devices = first_devices(answers, limit).into_iter();
        Some(devices.map(DeviceReport::into_presence).collect())
    }
}
