//! The two ends of the load: publishers that cost next to nothing, and a bare
//! rumqttc subscriber.

use std::cell::Cell;
use std::fmt;
use std::io::Write;
use std::net::TcpStream;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use geofenced::internals::payloads::encode_generic;
use geofenced::internals::{Fix, Reading, Span, Time, stable_hash};
use rumqttc::v5::{Client, Event, Incoming, MqttOptions};
use rumqttc::{Connect, Publish, QoS};

use crate::now;

pub struct Publisher {
    socket: TcpStream,
    qos: QoS,
    packet_id: u16,
}

impl Publisher {
    pub fn connect(port: u16, qos: u8) -> Self {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_nodelay(true).unwrap();
        let client_id = format!("load-{}", socket.local_addr().unwrap().port());
        let mut hello = BytesMut::new();
        Connect {
            keep_alive: 0,
            ..Connect::new(client_id)
        }
        .write(&mut hello)
        .unwrap();
        socket.write_all(&hello).unwrap();
        let mut answers = socket.try_clone().unwrap();
        std::thread::spawn(move || std::io::copy(&mut answers, &mut std::io::sink()));
        Self {
            socket,
            qos: rumqttc::qos(qos).unwrap(),
            packet_id: 0,
        }
    }

    pub fn pack(&mut self, payloads: impl IntoIterator<Item = String>) -> BytesMut {
        let mut bytes = BytesMut::new();
        for payload in payloads {
            self.packet_id = self.packet_id % u16::MAX + 1;
            let publish = Publish {
                pkid: self.packet_id,
                ..Publish::new("gps/fleet", self.qos, payload)
            };
            publish.write(&mut bytes).unwrap();
        }
        bytes
    }

    pub fn send(&mut self, packed: &[u8]) {
        self.socket.write_all(packed).unwrap();
    }

    pub fn send_at(&mut self, rate: u32, count: u32, mut next: impl FnMut() -> String) {
        pace(rate, count, |due| {
            let packed = self.pack((0..due).map(|_| next()));
            self.send(&packed);
        });
    }
}

/// Each millisecond, tells `send` how many messages are due.
fn pace(rate: u32, count: u32, mut send: impl FnMut(u32)) {
    let began = Instant::now();
    let mut sent = 0;
    let mut milliseconds = 0;
    while sent < count {
        milliseconds += 1;
        let moment = began + Duration::from_millis(milliseconds);
        std::thread::sleep(moment.saturating_duration_since(Instant::now()));
        let due = count.min((milliseconds * u64::from(rate) / 1000) as u32);
        send(due - sent);
        sent = due;
    }
}

/// Many connections at QoS 1. Each device keeps to one, and sends each fix by itself.
pub struct Trackers(Vec<Publisher>);

impl Trackers {
    pub fn connect(port: u16, connections: usize) -> Self {
        Self(
            (0..connections)
                .map(|_| Publisher::connect(port, 1))
                .collect(),
        )
    }

    pub fn flood(&mut self, count: u32, mut next: impl FnMut() -> (String, Reading)) {
        for _ in 0..count {
            let (device, reading) = next();
            let place = stable_hash(device.as_bytes()) as usize % self.0.len();
            let connection = &mut self.0[place];
            let packed = connection.pack([encode_generic(&Fix {
                device: &device,
                reading,
            })]);
            connection.send(&packed);
        }
    }

    pub fn send_at(&mut self, rate: u32, count: u32, mut next: impl FnMut() -> (String, Reading)) {
        pace(rate, count, |due| self.flood(due, &mut next));
    }
}

/// Returns once subscribed at QoS 1. The thread ends when `each` says that it
/// has had enough.
pub fn subscribe(
    port: u16,
    filter: &str,
    mut each: impl FnMut(&[u8]) -> bool + Send + 'static,
) -> JoinHandle<()> {
    let mut options = MqttOptions::new("bare", "127.0.0.1", port);
    options.set_receive_maximum(Some(5000));
    let mut network = options.network_options();
    network.set_tcp_nodelay(true);
    options.set_network_options(network);
    let (client, mut connection) = Client::new(options, 16);
    client
        .subscribe(filter, rumqttc::v5::mqttbytes::QoS::AtLeastOnce)
        .unwrap();
    let (subscribed, granted) = mpsc::channel();
    let thread = std::thread::spawn(move || {
        let _keep_open = client;
        for event in connection.iter().map_while(Result::ok) {
            match event {
                Event::Incoming(Incoming::SubAck(_)) => subscribed.send(()).unwrap(),
                Event::Incoming(Incoming::Publish(message)) if each(&message.payload) => return,
                _ => {}
            }
        }
    });
    granted.recv().unwrap();
    thread
}

/// A consumer that notes how long each event took from its fix.
pub struct Delays {
    /// `None` for an event that is not measured.
    heard: mpsc::Receiver<Option<Span>>,
    taken: Cell<usize>,
}

impl Delays {
    /// Measures the events that fixes raise at the POIs whose ids begin with `stem`.
    pub fn subscribe(port: u16, stem: &'static str) -> Self {
        #[derive(serde::Deserialize)]
        struct Heard<'a> {
            poi: &'a str,
            reason: &'a str,
            time: Time,
        }
        let (sender, heard) = mpsc::channel();
        subscribe(port, "geofenced/events/#", move |payload| {
            let event: Heard = serde_json::from_slice(payload).unwrap();
            let is_measured = event.poi.starts_with(stem) && event.reason == "moved";
            sender
                .send(is_measured.then(|| now() - event.time))
                .is_err()
        });
        Self {
            heard,
            taken: Cell::new(0),
        }
    }

    /// Waits until `total` events have come since the start, and returns the
    /// delays since the last call. It fails if any is lost.
    pub fn take(&self, total: f64) -> Percentiles {
        let mut delays = Vec::new();
        for _ in self.taken.replace(total as usize)..total as usize {
            let heard = self.heard.recv_timeout(Duration::from_secs(30));
            delays.extend(heard.expect("every event arrives"));
        }
        delays.sort();
        Percentiles(delays)
    }
}

pub struct Percentiles(Vec<Span>);

impl Percentiles {
    pub fn count(&self) -> usize {
        self.0.len()
    }
}

impl fmt::Display for Percentiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let milliseconds =
            |share: f64| self.0[(share * self.0.len() as f64) as usize].seconds() * 1000.0;
        write!(
            f,
            "median {:.1} ms, p99 {:.1} ms, p99.9 {:.1} ms",
            milliseconds(0.5),
            milliseconds(0.99),
            milliseconds(0.999)
        )
    }
}
