//! The settings of the streams, and NATS's answers about them.

use anyhow::{Context as _, Result, ensure};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, DiscardPolicy};
use async_nats::jetstream::{Context, ErrorCode, kv};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::server::{Stream, StreamInfo};
use crate::clock;
use crate::config::ClusterSettings;

/// Without `cluster.state_mib`, the state gets this much room, or four times its size.
const USUAL_STATE_BYTES: u64 = 4 << 30;
/// On a server with less room, it gets at least this much.
const LEAST_STATE_BYTES: u64 = 256 << 20;

pub(super) struct Streams {
    pub jetstream: Context,
    pub cluster: ClusterSettings,
    pub replicas: usize,
}

/// async-nats leaves out the server's time, and drops settings that it does not know.
#[derive(Deserialize)]
pub(super) struct Description {
    config: Value,
    pub state: State,
    ts: Timestamp,
    cluster: Option<Placement>,
}

#[derive(Deserialize)]
pub(super) struct State {
    messages: u64,
    bytes: u64,
    first_seq: u64,
    last_seq: u64,
    first_ts: Timestamp,
    last_ts: Timestamp,
    #[serde(default)]
    pub subjects: serde_json::Map<String, Value>,
}

#[derive(Deserialize)]
struct Placement {
    leader: Option<String>,
}

impl Description {
    pub fn info(&self) -> StreamInfo {
        let state = &self.state;
        StreamInfo {
            now: self.ts.into(),
            origin: self.config["first_seq"].as_u64().unwrap_or(0).max(1),
            first: state.first_seq,
            last: state.last_seq,
            first_time: state.first_ts.into(),
            last_time: state.last_ts.into(),
            messages: state.messages,
            bytes: state.bytes,
            max_bytes: self.config["max_bytes"].as_u64(),
        }
    }
}

impl Streams {
    pub fn name(&self, stream: Stream) -> String {
        let name = format!("{}_{}", self.cluster.name, stream.kind());
        match stream {
            Stream::Leases => format!("KV_{name}"),
            _ => name,
        }
    }

    /// One token after the kind. Where NATS is also the MQTT broker, published
    /// events then stay out of the stream.
    fn subjects(&self, stream: Stream) -> Vec<String> {
        vec![format!("{}.{}.*", self.cluster.name, stream.kind())]
    }

    pub async fn describe(&self, stream: Stream, request: Value) -> Result<Option<Description>> {
        let subject = format!("STREAM.INFO.{}", self.name(stream));
        let description: Description = match self.jetstream.request(subject, &request).await? {
            Response::Ok(description) => description,
            Response::Err { error } if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                return Ok(None);
            }
            Response::Err { error } => return Err(error.into()),
        };
        // A replica answers then, and may be behind.
        let is_leaderless = description
            .cluster
            .as_ref()
            .is_some_and(|it| it.leader.is_none());
        ensure!(
            !is_leaderless,
            "the stream {} has no leader",
            self.name(stream)
        );
        Ok(Some(description))
    }

    pub async fn create(&self, stream: Stream) -> Result<()> {
        let replicas = self.replicas;
        self.try_create(stream).await.with_context(|| {
            format!("cannot set up JetStream with {replicas} replicas: is it enabled (-js), on that many servers, with room for cluster.backlog_mib?")
        })
    }

    async fn try_create(&self, stream: Stream) -> Result<()> {
        let mut config = Config {
            name: self.name(stream),
            subjects: self.subjects(stream),
            num_replicas: self.replicas,
            discard: DiscardPolicy::New,
            ..Config::default()
        };
        match stream {
            Stream::Leases => {
                let bucket = kv::Config {
                    bucket: format!("{}_leases", self.cluster.name),
                    history: 1,
                    num_replicas: self.replicas,
                    ..kv::Config::default()
                };
                self.jetstream.create_key_value(bucket).await?;
                return Ok(());
            }
            Stream::Fixes => config.max_bytes = i64::from(self.cluster.backlog_mib) << 20,
            // So the cursors that consumers hold are below those of a log that is made anew.
            Stream::Events => {
                config.first_sequence = Some((clock::now().micros() / 1000).max(1) as u64)
            }
            Stream::State => {}
        }
        self.jetstream.create_stream(config).await?;
        Ok(())
    }

    pub async fn configure(&self, stream: Stream) -> Result<()> {
        let old = self
            .describe(stream, json!({}))
            .await?
            .context("the stream is gone")?;
        let used = old.state.bytes;
        let mebibytes = |mib: u32| u64::from(mib) << 20;
        let limit = match (stream, self.cluster.state_mib) {
            (Stream::Leases, _) => return Ok(()),
            (Stream::Events, _) => return self.update(stream, &old, None).await,
            (Stream::Fixes, _) => mebibytes(self.cluster.backlog_mib),
            (Stream::State, Some(mib)) => mebibytes(mib),
            (Stream::State, None) => return self.fit_state(&old).await,
        };
        // NATS would delete what is over a lower limit, whatever its policy.
        let is_lower = old.info().max_bytes.is_none_or(|old| limit < old);
        ensure!(
            !is_lower || 2 * used <= limit,
            "it holds {} MiB, which is over half of the new limit",
            used >> 20
        );
        self.update(stream, &old, Some(limit)).await
    }

    /// NATS reserves the room, so the limit is halved until the server has that much.
    async fn fit_state(&self, old: &Description) -> Result<()> {
        let present = old.info().max_bytes.unwrap_or(0);
        let needed = LEAST_STATE_BYTES.max(4 * old.state.bytes);
        if present >= needed {
            return self.update(Stream::State, old, Some(present)).await;
        }
        let mut limit = USUAL_STATE_BYTES.max(needed);
        loop {
            match self.update(Stream::State, old, Some(limit)).await {
                Err(_) if limit / 2 >= needed => limit /= 2,
                outcome => return outcome,
            }
        }
    }

    async fn update(
        &self,
        stream: Stream,
        old: &Description,
        max_bytes: Option<u64>,
    ) -> Result<()> {
        let mut config = old.config.clone();
        let members = config
            .as_object_mut()
            .context("the stream has no settings")?;
        members.insert("subjects".to_owned(), json!(self.subjects(stream)));
        members.insert(
            "max_bytes".to_owned(),
            max_bytes.map_or(json!(-1), Value::from),
        );
        members.insert("max_age".to_owned(), json!(0));
        members.insert("discard".to_owned(), json!("new"));
        if config == old.config {
            return Ok(());
        }
        let subject = format!("STREAM.UPDATE.{}", self.name(stream));
        match self
            .jetstream
            .request::<_, _, Response<Value>>(subject, &config)
            .await?
        {
            Response::Ok(_) => Ok(()),
            Response::Err { error } => Err(error.into()),
        }
    }
}
