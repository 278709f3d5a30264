//! A connection's bytes. It holds no buffer while it idles.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};

use crate::transport::mqtt::stream::{READ_BYTES, Stream, poll_send};

/// The codec asks for this much room after each packet.
const SPARE_BYTES: usize = 8;

thread_local! {
    /// All of a thread's connections read through this.
    static SCRATCH: RefCell<Box<[u8]>> = RefCell::new(vec![0; READ_BYTES].into());
}

pub struct Socket {
    stream: Box<dyn Stream>,
    pub input: BytesMut,
    pub output: BytesMut,
    /// The stream may still buffer bytes that have left `output`.
    is_unflushed: bool,
    /// A write has failed. What the client sent before it left can still be read.
    pub is_broken: bool,
}

#[derive(PartialEq)]
pub enum Progress {
    Read,
    /// All of the output has left.
    Written,
}

impl Socket {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            is_unflushed: false,
            is_broken: false,
        }
    }

    /// Writes the output, and reads if `reading`. The end of the input is an
    /// error. Safe to cancel.
    pub async fn transfer(&mut self, reading: bool) -> io::Result<Progress> {
        poll_fn(|cx| {
            let has_written = self.has_output() && self.poll_write(cx).is_ready();
            if reading && self.poll_read(cx)?.is_ready() {
                Poll::Ready(Ok(Progress::Read))
            } else if has_written {
                Poll::Ready(Ok(Progress::Written))
            } else {
                Poll::Pending
            }
        })
        .await
    }

    fn has_output(&self) -> bool {
        self.is_unflushed || !self.output.is_empty()
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.is_unflushed = true;
        if !self.is_broken {
            self.is_broken = ready!(poll_send(&mut self.stream, &mut self.output, cx)).is_err();
        }
        self.is_unflushed = false;
        self.output = BytesMut::new();
        Poll::Ready(())
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.input.is_empty() {
            self.input = BytesMut::new();
        }
        SCRATCH.with_borrow_mut(|scratch| {
            let mut buffer = ReadBuf::new(scratch);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            if buffer.filled().is_empty() {
                return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
            }
            self.input.reserve(buffer.filled().len() + SPARE_BYTES);
            self.input.extend_from_slice(buffer.filled());
            Poll::Ready(Ok(()))
        })
    }

    pub async fn flush(&mut self) {
        if self.has_output() {
            poll_fn(|cx| self.poll_write(cx)).await;
        }
    }

    /// Sends what is left, and waits for the client to close its side.
    pub async fn close(mut self) {
        self.flush().await;
        let _ = self.stream.shutdown().await;
        // Closing with unread input resets the connection, and the client could
        // lose the last answers.
        while self.transfer(true).await.is_ok() {
            self.input.clear();
        }
    }
}
