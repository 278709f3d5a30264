//! Retained messages, in memory, for as long as the daemon runs.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use rmqtt::retain::RetainStorage;
use rmqtt::types::{Retain, TopicFilter, TopicName};
use tokio::sync::Mutex;

use crate::formats::payloads::topic_matches;
use crate::transport::mqtt::LogThrottle;

/// About what an entry takes beside its text.
const ENTRY_BYTES: usize = 512;

pub struct Retained {
    /// The daemon's user name. Its messages are not counted, so that no client
    /// can crowd out a fence.
    daemon: String,
    max_bytes: usize,
    dropped: Arc<AtomicU64>,
    store: Mutex<Store>,
}

#[derive(Default)]
struct Store {
    /// Each with the bytes that it is counted as.
    messages: BTreeMap<TopicName, (Retain, usize)>,
    bytes: usize,
    warnings: LogThrottle,
}

impl Retained {
    pub fn new(daemon: String, max_bytes: usize, dropped: Arc<AtomicU64>) -> Self {
        Self {
            daemon,
            max_bytes,
            dropped,
            store: Mutex::default(),
        }
    }

    fn cost(&self, retain: &Retain) -> usize {
        if retain.from.id.username.as_deref() == Some(&self.daemon) {
            return 0;
        }
        let properties = retain.publish.properties.as_ref().map_or(0, |properties| {
            let texts = [&properties.content_type, &properties.response_topic]
                .into_iter()
                .flatten();
            let pairs = properties
                .user_properties
                .iter()
                .map(|pair| size_of_val(pair) + pair.0.len() + pair.1.len());
            let correlation = properties.correlation_data.iter().map(Bytes::len);
            texts
                .map(|text| text.len())
                .chain(pairs)
                .chain(correlation)
                .sum()
        });
        ENTRY_BYTES + retain.publish.topic.len() + retain.publish.payload.len() + properties
    }
}

#[async_trait]
impl RetainStorage for Retained {
    fn enable(&self) -> bool {
        true
    }

    async fn set(
        &self,
        topic: &TopicName,
        mut retain: Retain,
        _: Option<Duration>,
    ) -> rmqtt::Result<()> {
        let mut store = self.store.lock().await;
        store.bytes -= store.messages.remove(topic).map_or(0, |(_, cost)| cost);
        if retain.publish.payload.is_empty() {
            return Ok(());
        }
        let cost = self.cost(&retain);
        if store.bytes + cost > self.max_bytes {
            self.dropped.fetch_add(1, Ordering::Relaxed);
            store.warnings.warn(
                "embedded broker: no room to retain a message: raise broker.max_retained_bytes"
                    .into(),
            );
            return Ok(());
        }
        // Copies, because a slice would keep its connection's whole read buffer
        // alive.
        retain.publish.topic = topic.to_string().into();
        retain.publish.payload = Bytes::copy_from_slice(&retain.publish.payload);
        store.bytes += cost;
        store
            .messages
            .insert(retain.publish.topic.clone(), (retain, cost));
        Ok(())
    }

    async fn get(&self, filter: &TopicFilter) -> rmqtt::Result<Vec<(TopicName, Retain)>> {
        let stem = filter
            .split(['+', '#'])
            .next()
            .unwrap_or_default()
            .trim_end_matches('/');
        let store = self.store.lock().await;
        let from_stem = store
            .messages
            .range::<str, _>((Bound::Included(stem), Bound::Unbounded));
        Ok(from_stem
            .take_while(|(topic, _)| topic.starts_with(stem))
            .filter(|(topic, _)| topic_matches(filter, topic))
            .map(|(topic, (retain, _))| (topic.clone(), retain.clone()))
            .collect())
    }

    async fn count(&self) -> isize {
        self.store.lock().await.messages.len() as isize
    }

    async fn max(&self) -> isize {
        self.count().await
    }
}
