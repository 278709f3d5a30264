//! The two ends of the load: a publisher that costs next to nothing, and a bare rumqttc subscriber.

use std::io::Write;
use std::net::TcpStream;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rumqttc::v5::{Client, Event, Incoming, MqttOptions};
use rumqttc::{Connect, Publish, QoS};

pub struct Publisher {
    socket: TcpStream,
    qos: QoS,
    packet_id: u16,
}

impl Publisher {
    pub fn connect(port: u16, qos: u8) -> Self {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_nodelay(true).unwrap();
        let mut hello = BytesMut::new();
        Connect {
            keep_alive: 0,
            ..Connect::new("load")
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

    pub fn pack(&mut self, payloads: impl Iterator<Item = String>) -> BytesMut {
        let mut bytes = BytesMut::new();
        for payload in payloads {
            self.packet_id = self.packet_id % u16::MAX + 1;
            Publish {
                pkid: self.packet_id,
                ..Publish::new("gps/fleet", self.qos, payload)
            }
            .write(&mut bytes)
            .unwrap();
        }
        bytes
    }

    pub fn send(&mut self, packed: &[u8]) {
        self.socket.write_all(packed).unwrap();
    }

    /// Makes each millisecond's payloads just before it sends them.
    pub fn send_at(&mut self, rate: u32, count: u32, mut next: impl FnMut() -> String) {
        let began = Instant::now();
        for millisecond in 0..count / (rate / 1000) {
            std::thread::sleep(
                (began + Duration::from_millis(millisecond.into()))
                    .saturating_duration_since(Instant::now()),
            );
            let packed = self.pack((0..rate / 1000).map(|_| next()));
            self.send(&packed);
        }
    }
}

/// Returns once subscribed at QoS 1. The thread ends when `each` says that it has had enough.
pub fn subscribe(
    port: u16,
    filter: &str,
    mut each: impl FnMut(&[u8]) -> bool + Send + 'static,
) -> JoinHandle<()> {
    let mut options = MqttOptions::new("bare", "127.0.0.1", port);
    options.set_receive_maximum(Some(5000));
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
