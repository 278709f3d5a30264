//! The embedded broker's cost for a fix, beside Mosquitto's for merely relaying
//! it, and the memory of a connection that idles.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use bytes::BytesMut;
use geofenced::internals::payloads::encode_generic;
use geofenced::internals::{Fix, stable_hash};
use rumqttc::{Connect, Publish, QoS, Subscribe};

use crate::common::{FIXED, Town, mebibytes};
use crate::support::{Daemon, Mosquitto};
use crate::{cpu_seconds, now, process_cpu_seconds, row, settle_and_check};

const FIXES: u32 = 200_000;
/// A connection waits for these to be acknowledged before it sends more.
const WINDOW: usize = 20;
const PUBACK_BYTES: usize = 4;
const IDLE_CONNECTIONS: u32 = 10_000;

fn connect(port: u16, client_id: String) -> TcpStream {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.set_nodelay(true).unwrap();
    let mut hello = BytesMut::new();
    let connect = Connect {
        keep_alive: 600,
        ..Connect::new(client_id)
    };
    connect.write(&mut hello).unwrap();
    socket.write_all(&hello).unwrap();
    socket.read_exact(&mut [0; 4]).unwrap();
    socket
}

/// A subscriber at QoS 0 that discards what it hears.
fn listen(port: u16, filter: &str) {
    let mut socket = connect(port, "listener".to_owned());
    let mut bytes = BytesMut::new();
    let subscribe = Subscribe {
        pkid: 1,
        ..Subscribe::new(filter, QoS::AtMostOnce)
    };
    subscribe.write(&mut bytes).unwrap();
    socket.write_all(&bytes).unwrap();
    socket.read_exact(&mut [0; 5]).unwrap();
    std::thread::spawn(move || std::io::copy(&mut socket, &mut std::io::sink()));
}

/// For each connection, the packets of its own devices.
fn pack(town: &mut Town, connections: usize) -> Vec<Vec<BytesMut>> {
    let mut queues = vec![Vec::new(); connections];
    for _ in 0..FIXES {
        let (device, reading) = town.next_fix(now());
        let queue = &mut queues[stable_hash(device.as_bytes()) as usize % connections];
        let payload = encode_generic(&Fix {
            device: &device,
            reading,
        });
        let publish = Publish {
            pkid: (queue.len() % 60_000 + 1) as u16,
            ..Publish::new(format!("gps/{device}"), QoS::AtLeastOnce, payload)
        };
        let mut bytes = BytesMut::new();
        publish.write(&mut bytes).unwrap();
        queue.push(bytes);
    }
    queues
}

/// Returns the fixes a second.
fn publish(port: u16, queues: &[Vec<BytesMut>]) -> f64 {
    let mut senders = Vec::new();
    for (number, queue) in queues.iter().enumerate() {
        senders.push((
            connect(port, format!("fleet-{number}")),
            queue.chunks(WINDOW),
            0,
        ));
    }
    let began = Instant::now();
    while !senders.is_empty() {
        senders.retain_mut(|(socket, windows, unanswered)| {
            socket
                .read_exact(&mut vec![0; *unanswered * PUBACK_BYTES])
                .unwrap();
            let window = windows.next().unwrap_or_default();
            socket.write_all(&window.concat()).unwrap();
            *unanswered = window.len();
            *unanswered > 0
        });
    }
    f64::from(FIXES) / began.elapsed().as_secs_f64()
}

pub fn cost() {
    let microseconds = |seconds: f64| seconds * 1e6 / f64::from(FIXES);
    for connections in [100, 1] {
        let mut town = Town::new(10_000, 10_000);
        let queues = pack(&mut town, connections);

        let mosquitto = Mosquitto::run("");
        listen(mosquitto.port, "gps/#");
        let before = process_cpu_seconds(mosquitto.id());
        publish(mosquitto.port, &queues);
        let relay = microseconds(process_cpu_seconds(mosquitto.id()) - before);

        let daemons = &mut [Daemon::run(&town.pois(FIXED))];
        listen(daemons[0].mqtt_port, "geofenced/events/#");
        let before = cpu_seconds(daemons);
        let rate = publish(daemons[0].mqtt_port, &queues);
        settle_and_check(daemons, FIXES, &town);
        let own = microseconds(cpu_seconds(daemons) - before);
        row(
            &format!("CPU a QoS 1 fix on the embedded broker, from {connections} connections"),
            format!("{own:.1} µs at {rate:.0} a second; Mosquitto relays one in {relay:.1} µs"),
        );
    }
}

/// It needs a limit on open files above the number of connections.
pub fn idle() {
    let mut daemon = Daemon::run("");
    let process = daemon.process().id();
    let before = mebibytes(process, "VmRSS");
    let connect = |number| connect(daemon.mqtt_port, format!("tracker-{number}"));
    let _sockets: Vec<TcpStream> = (0..IDLE_CONNECTIONS).map(connect).collect();
    let each = (mebibytes(process, "VmRSS") - before) * 1024.0 / f64::from(IDLE_CONNECTIONS);
    row(
        &format!("Memory for each of {IDLE_CONNECTIONS} idle connections"),
        format!("{each:.1} KiB"),
    );
}
