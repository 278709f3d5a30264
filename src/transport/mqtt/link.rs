//! One connection: bytes in both directions, kept alive and watched for stalls.

use std::future::poll_fn;
use std::io;
use std::os::fd::RawFd;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, timeout};

use super::decode::{Decoder, Packet};
use super::encode::{ClientOptions, Encoder};
use super::failure::Failure;
use super::{Endpoint, Version};

/// The most that one read takes, and so the size of a batch.
pub const READ_BYTES: usize = 64 * 1024;
/// A ping goes out twice in a keep-alive period. This many without a byte in return are a stall.
const UNANSWERED_PINGS: u8 = 2;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
const CONNACK: u8 = 0x20;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// What the broker said in CONNACK.
#[derive(Clone, Copy, Debug)]
pub struct Negotiated {
    pub version: Version,
    pub session_present: bool,
    /// How many publishes may await their acknowledgements. Only MQTT 5 says.
    pub window: usize,
    pub max_packet_bytes: usize,
}

pub struct Link {
    stream: Box<dyn Stream>,
    /// The TCP socket that `stream` owns.
    socket: RawFd,
    pub input: Decoder,
    pub output: Encoder,
    pub negotiated: Negotiated,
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
        endpoint: &Endpoint,
        client: &ClientOptions,
    ) -> Result<Self, Failure> {
        let mut link = Self {
            stream,
            socket,
            input: Decoder::new(version),
            output: Encoder::new(version),
            // AWS IoT, the strictest of the common brokers, allows 100 in flight. The size is MQTT's own limit.
            negotiated: Negotiated {
                version,
                session_present: false,
                window: 100,
                max_packet_bytes: 1 << 28,
            },
            unflushed: false,
            pings: pings(endpoint.keep_alive),
            unanswered_pings: 0,
        };
        link.output.connect(endpoint, client)?;
        let properties = loop {
            poll_fn(|cx| link.poll_transfer(true, cx)).await?;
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
                break properties;
            }
        };
        if let Some(properties) = properties {
            let negotiated = &mut link.negotiated;
            negotiated.window = properties.receive_max.unwrap_or(u16::MAX).max(1).into();
            negotiated.max_packet_bytes = properties
                .max_packet_size
                .map_or(negotiated.max_packet_bytes, |size| size as usize);
            if let Some(seconds @ 1..) = properties.server_keep_alive {
                link.pings = pings(endpoint.keep_alive.min(Duration::from_secs(seconds.into())));
            }
        }
        Ok(link)
    }

    /// Writes the output and pings the broker until, if `reading`, more input has come. Safe to cancel.
    pub async fn exchange(&mut self, reading: bool) -> Result<(), Failure> {
        poll_fn(|cx| {
            if self.pings.poll_tick(cx).is_ready() {
                // Input that is waiting answers the last ping, however long this task was kept from it.
                let heard = self.poll_transfer(reading, cx)?;
                if self.unanswered_pings >= UNANSWERED_PINGS {
                    return Poll::Ready(Err(Failure::Silent));
                }
                self.unanswered_pings += u8::from(reading);
                if self.output.bytes.is_empty() {
                    self.output.ping()?;
                }
                cx.waker().wake_by_ref();
                return heard.map(Ok);
            }
            self.poll_transfer(reading, cx)
        })
        .await
    }

    fn poll_transfer(&mut self, reading: bool, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        let mut sent = Ok(());
        if self.unflushed || !self.output.bytes.is_empty() {
            let progress = poll_send(&mut self.stream, &mut self.output.bytes, cx);
            self.unflushed = !matches!(progress, Poll::Ready(Ok(())));
            if let Poll::Ready(outcome) = progress {
                sent = outcome;
            }
        }
        // Even after a failed write: the broker's last words say why it hung up.
        if reading && self.poll_receive(cx)?.is_ready() {
            return Poll::Ready(Ok(()));
        }
        sent?;
        Poll::Pending
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        let input = &mut self.input.bytes;
        if input.capacity() - input.len() < READ_BYTES / 4 {
            input.reserve(READ_BYTES);
        }
        if ready!(pin!(self.stream.read_buf(&mut input.limit(READ_BYTES))).poll(cx))? == 0 {
            return Poll::Ready(Err(Failure::Closed));
        }
        self.unanswered_pings = 0;
        Poll::Ready(Ok(()))
    }

    /// Has the kernel report input only once `bytes` of it are waiting. Where it cannot, nothing changes.
    pub fn set_low_water_mark(&self, bytes: usize) {
        // Only Linux is known to report waiting input when the mark is lowered again.
        if !cfg!(target_os = "linux") {
            return;
        }
        let bytes = bytes as libc::c_int;
        let size = size_of_val(&bytes) as libc::socklen_t;
        // SAFETY: the socket lives as long as `self.stream`, and the pointer is to `size` readable bytes.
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

    /// Sends what is left and DISCONNECT, so that the broker discards the last will.
    pub async fn close(mut self) {
        let farewell = async {
            self.output.disconnect().ok()?;
            poll_fn(|cx| poll_send(&mut self.stream, &mut self.output.bytes, cx))
                .await
                .ok()?;
            tokio::io::AsyncWriteExt::shutdown(&mut self.stream)
                .await
                .ok()?;
            // Closing with unread input resets the connection, and the broker could lose the acknowledgements.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink())
                .await
                .ok()
        };
        let _ = timeout(CLOSE_TIMEOUT, farewell).await;
    }
}

fn pings(keep_alive: Duration) -> Interval {
    let mut pings = interval_at(Instant::now() + keep_alive / 2, keep_alive / 2);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    pings
}

/// Writes all of `bytes`, and flushes.
pub fn poll_send(
    stream: &mut Box<dyn Stream>,
    bytes: &mut BytesMut,
    cx: &mut Context<'_>,
) -> Poll<io::Result<()>> {
    while !bytes.is_empty() {
        match ready!(Pin::new(&mut *stream).poll_write(cx, bytes))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            written => bytes.advance(written),
        }
    }
    Pin::new(stream).poll_flush(cx)
}
