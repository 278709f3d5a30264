//! A tracker or a consumer, on rumqttc's own client, so that it shares no logic with the daemon's.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::Value;

use super::{wait_for, wait_until};

const LARGEST_PACKET: usize = 32 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub enum Protocol {
    V311,
    #[default]
    V5,
}

#[derive(Clone, Copy, Default)]
pub struct Login<'a> {
    pub protocol: Protocol,
    /// A name and a password.
    pub user: Option<(&'a str, &'a str)>,
    /// A client id whose session the broker keeps.
    pub session: Option<&'a str>,
    /// The topic of a last will.
    pub will: Option<&'a str>,
}

#[derive(Clone, Debug)]
pub struct Heard {
    pub topic: String,
    pub payload: String,
    pub retained: bool,
}

#[derive(Default)]
struct Record {
    connected: bool,
    /// Why the connection ended. It is never made again.
    ended: Option<String>,
    subacks: usize,
    pubacks: usize,
    heard: Vec<Heard>,
}

enum Handle {
    V311(rumqttc::Client),
    V5(rumqttc::v5::Client),
}

/// Publishes and subscribes at QoS 1.
pub struct Client {
    handle: Handle,
    record: Arc<Mutex<Record>>,
}

/// rumqttc's two versions have the same names on different types.
macro_rules! listen {
    ($connection:ident, $record:ident, $api:path) => {{
        use $api::{Event, Incoming};
        let record = Arc::clone(&$record);
        std::thread::spawn(move || {
            for event in $connection.iter() {
                let mut record = record.lock().unwrap();
                match event {
                    Ok(Event::Incoming(Incoming::ConnAck(_))) => record.connected = true,
                    Ok(Event::Incoming(Incoming::SubAck(_))) => record.subacks += 1,
                    Ok(Event::Incoming(Incoming::PubAck(_))) => record.pubacks += 1,
                    Ok(Event::Incoming(Incoming::Publish(publish))) => record.heard.push(Heard {
                        topic: String::from_utf8_lossy(publish.topic.as_ref()).into_owned(),
                        payload: String::from_utf8_lossy(&publish.payload).into_owned(),
                        retained: publish.retain,
                    }),
                    Ok(_) => {}
                    Err(error) => return record.ended = Some(error.to_string()),
                }
            }
        });
    }};
}

impl Client {
    /// An anonymous MQTT 5 client.
    #[track_caller]
    pub fn connect(port: u16) -> Self {
        Self::log_in(port, Login::default()).unwrap()
    }

    pub fn log_in(port: u16, login: Login) -> Result<Self, String> {
        static CLIENTS: AtomicU32 = AtomicU32::new(0);
        let id = login.session.map_or_else(
            || format!("test-{}", CLIENTS.fetch_add(1, Ordering::Relaxed)),
            str::to_owned,
        );
        let record = Arc::<Mutex<Record>>::default();
        let handle = match login.protocol {
            Protocol::V311 => {
                let (client, mut connection) =
                    rumqttc::Client::new(old_options(id, port, login), 1024);
                listen!(connection, record, rumqttc);
                Handle::V311(client)
            }
            Protocol::V5 => {
                let (client, mut connection) =
                    rumqttc::v5::Client::new(options(id, port, login), 1024);
                listen!(connection, record, rumqttc::v5);
                Handle::V5(client)
            }
        };
        wait_for("CONNACK", || {
            let record = record.lock().unwrap();
            record
                .connected
                .then_some(Ok(()))
                .or_else(|| record.ended.clone().map(Err))
        })?;
        Ok(Self { handle, record })
    }

    /// Returns once the broker has answered.
    #[track_caller]
    pub fn subscribe(self, filter: &str) -> Self {
        let before = self.record().subacks;
        match &self.handle {
            Handle::V311(client) => client.subscribe(filter, rumqttc::QoS::AtLeastOnce).unwrap(),
            Handle::V5(client) => client
                .subscribe(filter, rumqttc::v5::mqttbytes::QoS::AtLeastOnce)
                .unwrap(),
        }
        self.wait("SUBACK", |record| record.subacks > before);
        self
    }

    /// Returns once the broker has answered.
    #[track_caller]
    pub fn publish(&self, topic: &str, payload: &str) {
        self.publish_all(topic, [payload], false);
    }

    /// Returns once the broker has answered them all.
    #[track_caller]
    pub fn publish_all(
        &self,
        topic: &str,
        payloads: impl IntoIterator<Item = impl Into<String>>,
        retain: bool,
    ) {
        let mut expected = self.record().pubacks;
        for payload in payloads {
            self.send(topic, payload.into(), retain);
            expected += 1;
        }
        self.wait("PUBACK", |record| record.pubacks >= expected);
    }

    /// Publishes until the connection ends, and returns how many the broker answered.
    pub fn publish_until_cut_off(&self, topic: &str, payloads: &[String]) -> usize {
        let before = self.record().pubacks;
        for payload in payloads {
            self.send(topic, payload.clone(), false);
        }
        self.wait_until_cut_off();
        self.record().pubacks - before
    }

    pub fn wait_until_cut_off(&self) {
        wait_until("the connection to end", || self.record().ended.is_some());
    }

    /// It fails only once the connection has ended, which the record shows.
    pub fn send(&self, topic: &str, payload: String, retain: bool) {
        use rumqttc::v5::mqttbytes::QoS;
        match &self.handle {
            Handle::V311(client) => {
                drop(client.publish(topic, rumqttc::QoS::AtLeastOnce, retain, payload))
            }
            Handle::V5(client) => drop(client.publish(topic, QoS::AtLeastOnce, retain, payload)),
        }
    }

    /// The messages so far whose topics begin with `stem`, in order.
    pub fn heard(&self, stem: &str) -> Vec<Heard> {
        self.record()
            .heard
            .iter()
            .filter(|heard| heard.topic.starts_with(stem))
            .cloned()
            .collect()
    }

    /// Waits for at least `count` messages whose topics begin with `stem`.
    #[track_caller]
    pub fn wait_for(&self, stem: &str, count: usize) -> Vec<Heard> {
        wait_for(&format!("{count} messages on {stem}"), || {
            Some(self.heard(stem)).filter(|all| all.len() >= count)
        })
    }

    /// Waits for at least `count` events, and gives each once, in order of first arrival.
    #[track_caller]
    pub fn wait_for_events(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} events"), || {
            let mut seen = std::collections::HashSet::new();
            let mut events = self.heard("geofenced/events/");
            events.retain(|event| seen.insert(event.payload.clone()));
            (events.len() >= count).then(|| events.iter().map(Heard::json).collect())
        })
    }

    #[track_caller]
    pub fn wait_for_status(&self, status: &str) {
        wait_until(status, || {
            self.heard("geofenced/status")
                .last()
                .is_some_and(|last| last.payload == status)
        });
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap()
    }

    #[track_caller]
    fn wait(&self, what: &str, done: impl Fn(&Record) -> bool) {
        let outcome = wait_for(what, || {
            let record = self.record();
            done(&record)
                .then_some(Ok(()))
                .or_else(|| record.ended.clone().map(Err))
        });
        outcome.unwrap_or_else(|cause| panic!("the connection ended before {what}: {cause}"));
    }
}

impl Heard {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.payload).unwrap()
    }
}

fn old_options(id: String, port: u16, login: Login) -> rumqttc::MqttOptions {
    let mut options = rumqttc::MqttOptions::new(id, "127.0.0.1", port);
    options
        .set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET)
        .set_clean_session(login.session.is_none());
    if let Some((name, password)) = login.user {
        options.set_credentials(name, password);
    }
    if let Some(topic) = login.will {
        options.set_last_will(rumqttc::LastWill::new(
            topic,
            "will",
            rumqttc::QoS::AtLeastOnce,
            true,
        ));
    }
    options
}

fn options(id: String, port: u16, login: Login) -> rumqttc::v5::MqttOptions {
    use rumqttc::v5::mqttbytes::{QoS, v5};
    let mut options = rumqttc::v5::MqttOptions::new(id, "127.0.0.1", port);
    options
        .set_clean_start(login.session.is_none())
        .set_connect_properties(v5::ConnectProperties {
            session_expiry_interval: login.session.map(|_| 3600),
            max_packet_size: Some(LARGEST_PACKET as u32),
            ..v5::ConnectProperties::new()
        });
    if let Some((name, password)) = login.user {
        options.set_credentials(name, password);
    }
    if let Some(topic) = login.will {
        options.set_last_will(v5::LastWill::new(
            topic,
            "will",
            QoS::AtLeastOnce,
            true,
            None,
        ));
    }
    options
}
