//! A byte stream in WebSocket frames.
//!
//! tungstenite does the handshake and the frame headers. Its message reader is
//! not used because it holds a frame whole, and a broker may put 200 MB in one.

use std::io::{self, Cursor};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::ClientRequestBuilder;
use tokio_tungstenite::tungstenite::error::Error;
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Control, Data, OpCode};

use super::BrokerUrl;
use super::failure::Failure;
use super::link::{READ_BYTES, Stream, poll_send};

const MAX_CONTROL_FRAME_BYTES: u64 = 125;

pub struct WebSocket {
    stream: Box<dyn Stream>,
    input: BytesMut,
    /// How many bytes are left of the data frame being read.
    unread: u64,
    output: BytesMut,
}

/// Does the handshake on `stream`.
pub async fn open(url: &BrokerUrl, stream: Box<dyn Stream>) -> Result<WebSocket, Failure> {
    let uri = url
        .resource()
        .parse()
        .map_err(|_| Failure::WebSocket("the URL is not valid in HTTP".to_owned()))?;
    let request = ClientRequestBuilder::new(uri).with_sub_protocol("mqtt");
    match tokio_tungstenite::client_async(request, stream).await {
        // A broker sends nothing before CONNECT, so no byte is left behind.
        Ok((socket, _)) => Ok(WebSocket {
            stream: socket.into_inner(),
            input: BytesMut::new(),
            unread: 0,
            output: BytesMut::new(),
        }),
        Err(Error::Io(error)) => Err(error.into()),
        Err(error) => Err(Failure::WebSocket(error.to_string())),
    }
}

impl WebSocket {
    /// Appends one frame to the output. A client must mask what it sends.
    fn queue(&mut self, opcode: OpCode, payload: &[u8]) -> io::Result<()> {
        let mask = getrandom::u32().map_err(io::Error::other)?.to_ne_bytes();
        let header = FrameHeader {
            opcode,
            mask: Some(mask),
            ..FrameHeader::default()
        };
        let mut writer = (&mut self.output).writer();
        header
            .format(payload.len() as u64, &mut writer)
            .map_err(io::Error::other)?;

        let masks = mask.iter().cycle();
        let masked = payload.iter().zip(masks).map(|(byte, mask)| byte ^ mask);
        self.output.extend(masked);
        Ok(())
    }

    /// Moves what has arrived of the current data frame to `into`, and says
    /// whether there was any.
    fn take_data(&mut self, into: &mut ReadBuf<'_>) -> bool {
        let available = self.input.len().min(into.remaining());
        let count = self.unread.min(available as u64) as usize;
        into.put_slice(&self.input[..count]);
        self.input.advance(count);
        self.unread -= count as u64;
        count > 0
    }

    /// Takes a data frame's header or a whole control frame from the input, and
    /// says whether there was one.
    fn take_header(&mut self) -> io::Result<bool> {
        if self.unread > 0 {
            return Ok(false);
        }
        let mut cursor = Cursor::new(&self.input[..]);
        let parsed = FrameHeader::parse(&mut cursor).map_err(io::Error::other)?;
        let Some((header, length)) = parsed else {
            return Ok(false);
        };
        let start = cursor.position() as usize;
        match header.opcode {
            OpCode::Data(_) => {
                self.input.advance(start);
                self.unread = length;
            }
            OpCode::Control(control @ (Control::Ping | Control::Pong))
                if length <= MAX_CONTROL_FRAME_BYTES =>
            {
                let end = start + length as usize;
                if self.input.len() < end {
                    return Ok(false);
                }
                let frame = self.input.split_to(end);
                // Pongs must not pile up for a broker that does not read.
                if control == Control::Ping && self.output.len() < READ_BYTES {
                    self.queue(OpCode::Control(Control::Pong), &frame[start..])?;
                }
            }
            // A closing frame, or one that breaks the protocol.
            OpCode::Control(_) => return Err(io::ErrorKind::ConnectionAborted.into()),
        }
        Ok(true)
    }
}

impl AsyncRead for WebSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let mut delivered = false;
        while into.remaining() > 0 {
            if this.take_data(into) {
                delivered = true;
                continue;
            }
            match this.take_header() {
                Ok(true) => continue,
                // What came before a closing frame is handed over first. The
                // next read meets the frame again.
                _ if delivered => break,
                Ok(false) => {}
                Err(error) => return Poll::Ready(Err(error)),
            }

            if !this.output.is_empty() {
                // A pong goes out now if it can, and otherwise with the next
                // write.
                let _ = poll_send(&mut this.stream, &mut this.output, cx)?;
            }
            this.input.reserve(READ_BYTES);
            let read = pin!(this.stream.read_buf(&mut this.input));
            if ready!(read.poll(cx))? == 0 {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // Flushing first keeps the output from growing without bound.
        ready!(self.as_mut().poll_flush(cx))?;
        self.queue(OpCode::Data(Data::Binary), bytes)?;
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        poll_send(&mut this.stream, &mut this.output, cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(cx))?;
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
