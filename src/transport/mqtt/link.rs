//! One connection: bytes in both directions, kept alive and watched for stalls.

use std::future::poll_fn;
use std::io;
use std::os::fd::RawFd;
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BufMut;
use rumqttc::v5::mqttbytes::v5::ConnAckProperties;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, timeout};

use super::Version;
use super::decode::{Decoder, Packet};
use super::encode::{ClientOptions, ConnectOptions, Encoder};
use super::failure::Failure;
use super::stream::{READ_BYTES, Stream, poll_send};

/// A ping goes out twice in a keep-alive period. After this many without a byte
/// in return, the connection has stalled.
const MAX_UNANSWERED_PINGS: u8 = 2;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
/// The window for a broker that states none. AWS IoT, the strictest of the
/// common brokers, allows this many.
const DEFAULT_WINDOW: usize = 100;
/// MQTT's own limit.
const MAX_PACKET_BYTES: usize = 1 << 28;
/// The first byte of a CONNACK.
const CONNACK: u8 = 0x20;

/// What the broker said in CONNACK.
#[derive(Clone, Copy, Debug)]
pub struct Negotiated {
    pub version: Version,
    pub session_present: bool,
    /// How many publishes may await their acknowledgements. Only MQTT 5 says.
    pub window: usize,
    pub max_packet_bytes: usize,
    pub retains: bool,
    /// Set where it differs from what was asked for.
    pub session_expiry_s: Option<u32>,
}

pub struct Link {
    stream: Box<dyn Stream>,
    /// The TCP socket that `stream` owns.
    socket: RawFd,
    pub input: Decoder,
    pub output: Encoder,
    pub negotiated: Negotiated,
    /// The stream may still buffer bytes that have left `output`.
    unflushed: bool,
    pings: Interval,
    unanswered_pings: u8,
}

impl Link {
    /// Sends CONNECT and waits for the broker to accept it.
    pub async fn open(
        stream: Box<dyn Stream>,
        socket: RawFd,
        version: Version,
        options: &ConnectOptions,
        client: &ClientOptions,
    ) -> Result<Self, Failure> {
        let mut link = Self {
            stream,
            socket,
            input: Decoder::new(version),
            output: Encoder::new(version),
            negotiated: Negotiated {
                version,
                session_present: false,
                window: DEFAULT_WINDOW,
                max_packet_bytes: MAX_PACKET_BYTES,
                retains: true,
                session_expiry_s: None,
            },
            unflushed: false,
            pings: ping_interval(options.keep_alive),
            unanswered_pings: 0,
        };
        link.output.connect(options, client)?;

        loop {
            poll_fn(|cx| link.poll_transfer(true, cx)).await?;
            // The decoder could take another protocol's answer for the start of
            // a long packet, and wait for the rest.
            if link
                .input
                .bytes
                .first()
                .is_some_and(|first| *first != CONNACK)
            {
                return Err(Failure::protocol("it does not begin with CONNACK"));
            }
            if let Some(Packet::ConnAck {
                session_present,
                properties,
            }) = link.input.next()?
            {
                link.negotiated.session_present = session_present;
                if let Some(properties) = properties {
                    link.adopt_limits(&properties, options.keep_alive);
                }
                return Ok(link);
            }
        }
    }

    fn adopt_limits(&mut self, properties: &ConnAckProperties, keep_alive: Duration) {
        let window = properties.receive_max.unwrap_or(u16::MAX);
        self.negotiated.window = window.max(1).into();
        self.negotiated.retains = properties.retain_available != Some(0);
        self.negotiated.session_expiry_s = properties.session_expiry_interval;
        if let Some(size) = properties.max_packet_size {
            self.negotiated.max_packet_bytes = size as usize;
        }
        if let Some(seconds @ 1..) = properties.server_keep_alive {
            let demanded = Duration::from_secs(seconds.into());
            self.pings = ping_interval(keep_alive.min(demanded));
        }
    }

    /// Writes the output and pings the broker. If `reading`, it returns when
    /// more input has come, and otherwise only on a failure. Safe to cancel.
    pub async fn exchange(&mut self, reading: bool) -> Result<(), Failure> {
        poll_fn(|cx| self.poll_exchange(reading, cx)).await
    }

    fn poll_exchange(&mut self, reading: bool, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        let ping_is_due = self.pings.poll_tick(cx).is_ready();
        // This comes before the check for a stall, because waiting input
        // answers the last ping however late this task gets to it.
        let input = self.poll_transfer(reading, cx)?;
        if ping_is_due {
            self.ping(reading)?;
            // Another poll writes the ping and arms the timer again.
            cx.waker().wake_by_ref();
        }
        input.map(Ok)
    }

    fn ping(&mut self, reading: bool) -> Result<(), Failure> {
        if self.unanswered_pings >= MAX_UNANSWERED_PINGS {
            return Err(Failure::Silent);
        }
        // While nothing is read, no answer could be seen.
        if reading {
            self.unanswered_pings += 1;
        }
        // Pings must not pile up behind output that is blocked.
        if self.output.bytes.is_empty() {
            self.output.ping()?;
        }
        Ok(())
    }

    /// Writes what it can. It is ready once it has read something.
    fn poll_transfer(&mut self, reading: bool, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        let sent = self.send_without_waiting(cx);
        // It reads even after a failed write, because the broker may have said
        // why it hung up.
        if reading && self.poll_receive(cx)?.is_ready() {
            return Poll::Ready(Ok(()));
        }
        sent?;
        Poll::Pending
    }

    fn send_without_waiting(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        if !self.unflushed && self.output.bytes.is_empty() {
            return Ok(());
        }
        self.unflushed = true;
        if poll_send(&mut self.stream, &mut self.output.bytes, cx)?.is_ready() {
            self.unflushed = false;
        }
        Ok(())
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        let input = &mut self.input.bytes;
        if input.capacity() - input.len() < READ_BYTES / 4 {
            input.reserve(READ_BYTES);
        }
        let mut buffer = input.limit(READ_BYTES);
        let read = pin!(self.stream.read_buf(&mut buffer));
        if ready!(read.poll(cx))? == 0 {
            return Poll::Ready(Err(Failure::Closed));
        }
        self.unanswered_pings = 0;
        Poll::Ready(Ok(()))
    }

    /// Has the kernel report input only once `bytes` of it are waiting. Where
    /// it cannot, nothing changes.
    pub fn set_low_water_mark(&self, bytes: usize) {
        // Only Linux is known to report waiting input when the mark is lowered
        // again.
        if !cfg!(target_os = "linux") {
            return;
        }
        let bytes = bytes as libc::c_int;
        let size = size_of_val(&bytes) as libc::socklen_t;
        // SAFETY: the socket lives as long as `self.stream`, and the pointer is
        // to `size` readable bytes.
        unsafe {
            libc::setsockopt(
                self.socket,
                libc::SOL_SOCKET,
                libc::SO_RCVLOWAT,
                (&raw const bytes).cast(),
                size,
            )
        };
    }

    /// Sends what is left and DISCONNECT, so that the broker discards the last
    /// will. Failures are ignored.
    pub async fn close(mut self) {
        let _ = timeout(CLOSE_TIMEOUT, self.disconnect()).await;
    }

    async fn disconnect(&mut self) -> Result<(), Failure> {
        self.output.disconnect()?;
        poll_fn(|cx| poll_send(&mut self.stream, &mut self.output.bytes, cx)).await?;
        self.stream.shutdown().await?;
        // Closing with unread input resets the connection, and the broker could
        // lose the acknowledgements.
        tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
        Ok(())
    }
}

fn ping_interval(keep_alive: Duration) -> Interval {
    let period = keep_alive / 2;
    let mut pings = interval_at(Instant::now() + period, period);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    pings
}
