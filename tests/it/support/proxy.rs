//! A TCP relay that stands for a bad network or an old broker.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use super::free_port;

#[derive(Default)]
struct Switches {
    stalled: AtomicBool,
    refuses_mqtt_5: AtomicBool,
    closed: AtomicBool,
}

pub struct Proxy {
    pub port: u16,
    switches: Arc<Switches>,
}

impl Proxy {
    /// Relays to the server on this loopback port.
    pub fn to(server: u16) -> Self {
        let proxy = Self {
            port: free_port(),
            switches: Arc::default(),
        };
        let (listener, switches) = (
            TcpListener::bind(("127.0.0.1", proxy.port)).unwrap(),
            proxy.switches.clone(),
        );
        thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !switches.closed.load(SeqCst))
            {
                let switches = switches.clone();
                thread::spawn(move || serve(client, server, &switches));
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    /// A connection that carries anything during a stall goes dead for good, and neither end is told.
    pub fn stall(&self, stalled: bool) {
        self.switches.stalled.store(stalled, SeqCst);
    }

    /// Answers an MQTT 5 CONNECT as a broker does that knows only 3.1.1.
    pub fn refuse_mqtt_5(&self) {
        self.switches.refuses_mqtt_5.store(true, SeqCst);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.switches.closed.store(true, SeqCst);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn serve(mut client: TcpStream, server: u16, switches: &Switches) -> io::Result<()> {
    if switches.refuses_mqtt_5.load(SeqCst) {
        let mut connect = [0; 4096];
        client.peek(&mut connect)?;
        if connect[..12].windows(5).any(|name| name == b"MQTT\x05") {
            let _ = client.read(&mut connect)?;
            return client.write_all(&[0x20, 2, 0, 1]);
        }
    }
    let server = TcpStream::connect(("127.0.0.1", server))?;
    thread::scope(|scope| {
        scope.spawn(|| relay(&client, &server, switches));
        relay(&server, &client, switches)
    })
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, switches: &Switches) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (mut bytes, mut dead) = (vec![0; 65_536], false);
    loop {
        let count = from.read(&mut bytes).unwrap_or(0);
        dead |= switches.stalled.load(SeqCst);
        match (count, dead) {
            (0, true) => return Ok(()),
            (0, false) => return to.shutdown(Shutdown::Write),
            (_, true) => {}
            (_, false) => to.write_all(&bytes[..count])?,
        }
    }
}
