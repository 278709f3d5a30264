//! The MQTT sessions of a cluster. Each is one input role.

use super::roster::Roster;
use crate::config::Settings;
use crate::model::stable_hash;
use crate::transport::mqtt::Subscription;

/// One session for each filter, and several for a shared subscription, so that
/// nodes can share its load. A session is named by its filter, so that it keeps
/// its queue in the broker when other inputs come and go.
///
/// The filters of a single node that was moved into the cluster stay together in
/// that node's session.
pub fn sessions(settings: &Settings, client_id: &str, roster: &Roster) -> Vec<Subscription> {
    let session = |client_id: String, filters: Vec<String>| Subscription {
        client_id,
        filters,
        max_bytes: settings.flow.message_bytes,
    };
    let (inherited, own): (Vec<_>, Vec<_>) = settings
        .filters()
        .into_iter()
        .partition(|filter| roster.inherited.contains(filter));
    let mut sessions = Vec::new();
    if !inherited.is_empty() {
        sessions.push(session(client_id.to_owned(), inherited));
    }
    for filter in own {
        let copies = if filter.starts_with("$share/") {
            settings.cluster.shared_sessions
        } else {
            1
        };
        for copy in 0..copies {
            let hash = stable_hash(format!("{copy} {filter}").as_bytes()) as u32;
            sessions.push(session(
                format!("{client_id}-{hash:08x}"),
                vec![filter.clone()],
            ));
        }
    }
    sessions
}
