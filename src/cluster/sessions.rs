//! The MQTT sessions of a cluster. Each is one input role.
//!
//! The roster lists them, so that one which the settings no longer ask for is
//! emptied and deleted, and never left to take fixes that nobody reads.

use serde::{Deserialize, Serialize};

use crate::config::Settings;
use crate::formats::payloads::filters_overlap;
use crate::model::stable_hash;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Session {
    pub client_id: String,
    pub filters: Vec<String>,
    /// It has subscribed, so the broker keeps fixes for it.
    pub is_made: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sessions {
    /// What the current ones' client ids begin with.
    pub client_id: String,
    pub current: Vec<Session>,
    /// Those of each change of the settings, the oldest first.
    pub retired: Vec<Vec<Session>>,
}

/// Filters that need one session, and how many copies of that share its load.
struct Group {
    filters: Vec<String>,
    copies: u8,
}

impl Group {
    fn of(mut filters: Vec<String>, settings: &Settings) -> Self {
        filters.sort();
        let is_shared = matches!(&filters[..], [only] if only.starts_with("$share/"));
        let copies = if is_shared {
            settings.cluster.shared_sessions
        } else {
            1
        };
        Self { filters, copies }
    }

    /// Filters that overlap stay together, or a fix would come by several sessions.
    fn all(settings: &Settings) -> Vec<Self> {
        let mut groups: Vec<Vec<String>> = Vec::new();
        for filter in settings.subscriptions() {
            let overlaps =
                |group: &mut Vec<String>| group.iter().any(|other| filters_overlap(&filter, other));
            let mut joined: Vec<String> = groups.extract_if(.., overlaps).flatten().collect();
            joined.push(filter);
            groups.push(joined);
        }
        groups
            .into_iter()
            .map(|filters| Self::of(filters, settings))
            .collect()
    }
}

impl Sessions {
    pub(super) fn none(client_id: &str) -> Self {
        Self {
            client_id: client_id.to_owned(),
            current: Vec::new(),
            retired: Vec::new(),
        }
    }

    /// The one session of a single node, with which a cluster can go on.
    pub fn of_single_node(client_id: &str, filters: Vec<String>) -> Self {
        let mut sessions = Self::none(client_id);
        if !filters.is_empty() {
            sessions.current.push(Session {
                client_id: client_id.to_owned(),
                filters,
                is_made: false,
            });
        }
        sessions
    }

    /// Format 1 had sessions for each filter, even where they overlapped.
    pub(super) fn of_format_1(settings: &Settings, client_id: &str, inherited: &[String]) -> Self {
        let (inherited, own) = settings
            .filters()
            .into_iter()
            .partition(|filter| inherited.contains(filter));
        let mut sessions = Self::of_single_node(client_id, inherited);
        for filter in own {
            sessions.add(Group::of(vec![filter], settings));
        }
        sessions
    }

    /// Keeps the sessions that these settings still ask for, and replaces the others.
    pub fn following(mut self, settings: &Settings, client_id: &str) -> Self {
        let mut missing = Group::all(settings);
        let mut retired = Vec::new();
        let old = std::mem::take(&mut self.current);
        for copies in old.chunk_by(|one, other| one.filters == other.filters) {
            let filters = &copies[0].filters;
            let is_served =
                |group: &Group| group.filters.iter().all(|filter| filters.contains(filter));
            let served: Vec<&Group> = missing.iter().filter(|group| is_served(group)).collect();
            let has_no_others = served
                .iter()
                .map(|group| group.filters.len())
                .sum::<usize>()
                == filters.len();
            let is_inherited = copies[0].client_id == self.client_id;
            let has_right_size = is_inherited
                || served
                    .iter()
                    .all(|group| usize::from(group.copies) == copies.len());
            if self.client_id == client_id && has_no_others && has_right_size {
                missing.retain(|group| !is_served(group));
                self.current.extend_from_slice(copies);
            } else {
                retired.extend_from_slice(copies);
            }
        }
        if !retired.is_empty() {
            self.retired.push(retired);
        }
        client_id.clone_into(&mut self.client_id);
        for group in missing {
            self.add(group);
        }
        self
    }

    /// A session is named by its filters, unless a retired one still has that name.
    fn add(&mut self, group: Group) {
        let filters = group.filters.join(" ");
        let mut number = 0_u64;
        for _ in 0..group.copies {
            let client_id = loop {
                let hash = stable_hash(format!("{number} {filters}").as_bytes()) as u32;
                let name = format!("{}-{hash:08x}", self.client_id);
                number += 1;
                let mut all = self.current.iter().chain(self.retired.iter().flatten());
                if all.all(|session| session.client_id != name) {
                    break name;
                }
            };
            self.current.push(Session {
                client_id,
                filters: group.filters.clone(),
                is_made: false,
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(topics: &[&str], copies: u8) -> Settings {
        let inputs: Vec<String> = topics
            .iter()
            .map(|topic| format!("{{topic = '{topic}'}}"))
            .collect();
        let text = format!(
            "cluster.shared_sessions = {copies}\ninputs = [{}]",
            inputs.join(",")
        );
        crate::config::from_text(&text, None).unwrap()
    }

    fn filters(sessions: &[Session]) -> Vec<String> {
        sessions
            .iter()
            .map(|session| session.filters.join(" "))
            .collect()
    }

    #[test]
    fn filters_that_overlap_share_a_session() {
        let settings = settings(&["a/+/x", "a/b/+", "gps/vans/#", "gps/#", "$share/g/c"], 2);
        let sessions = Sessions::none("id").following(&settings, "id");
        assert_eq!(
            filters(&sessions.current),
            ["$share/g/c", "$share/g/c", "a/+/x a/b/+", "gps/#"]
        );
    }

    #[test]
    fn only_the_sessions_that_change_are_retired_and_their_names_are_not_reused() {
        let old = Sessions::none("id").following(&settings(&["$share/g/c", "a", "b/+"], 3), "id");
        let new = old
            .clone()
            .following(&settings(&["$share/g/c", "a", "b/#"], 2), "id");
        assert_eq!(new.current[0], old.current[3]);
        assert_eq!(
            filters(&new.current),
            ["a", "$share/g/c", "$share/g/c", "b/#"]
        );
        assert_eq!(
            filters(&new.retired[0]),
            ["$share/g/c", "$share/g/c", "$share/g/c", "b/+"]
        );
        assert!(new.current[1..].iter().all(|session| {
            old.current
                .iter()
                .all(|old| old.client_id != session.client_id)
        }));
        assert_eq!(
            old.clone().following(&settings(&["a"], 3), "other").retired,
            [old.current]
        );
    }

    #[test]
    fn the_sessions_of_format_1_are_kept_unless_they_overlap() {
        let settings = settings(&["a", "b", "gps/#", "gps/vans/#"], 3);
        let old = Sessions::of_format_1(&settings, "id", &["a".to_owned(), "b".to_owned()]);
        let new = old.clone().following(&settings, "id");
        assert_eq!(new.current, old.current[..2]);
        assert_eq!(new.current[0].client_id, "id");
        assert_eq!(
            new.current[1].client_id,
            format!("id-{:08x}", stable_hash(b"0 gps/#") as u32)
        );
        assert_eq!(filters(&new.retired[0]), ["gps/vans/#"]);
    }
}
