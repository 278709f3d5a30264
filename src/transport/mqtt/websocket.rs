//! A byte stream in WebSocket frames.
//!
//! tungstenite does the handshake and the frame headers. Its message reader is
//! not used because it holds a frame whole, and a peer may put 200 MB in one.

use std::io::{self, Cursor};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::ClientRequestBuilder;
use tokio_tungstenite::tungstenite::error::Error;
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Control, Data, OpCode};

use super::BrokerUrl;
use super::failure::Failure;
use super::stream::{READ_BYTES, Stream, poll_send};

const NORMAL_CLOSURE: u16 = 1000;
const MAX_CONTROL_FRAME_BYTES: u64 = 125;

/// It holds no buffer while it idles.
pub struct WebSocket {
    stream: Box<dyn Stream>,
    is_client: bool,
    /// A closing frame is still to be sent. Browsers report an error without one.
    owes_goodbye: bool,
    input: BytesMut,
    /// How many bytes are left of the data frame being read,
    unread: u64,
    /// and its mask, turned so that it begins at the next of them.
    mask: Option<[u8; 4]>,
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
        Ok((socket, _)) => Ok(WebSocket::new(socket.into_inner(), true)),
        Err(Error::Io(error)) => Err(error.into()),
        Err(error) => Err(Failure::WebSocket(error.to_string())),
    }
}

/// Does the server's half of the handshake on `stream`, on any path.
#[cfg(feature = "broker")]
pub async fn accept(stream: Box<dyn Stream>) -> Result<WebSocket, Error> {
    use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};
    use tokio_tungstenite::tungstenite::http::HeaderValue;
    use tokio_tungstenite::tungstenite::http::header::SEC_WEBSOCKET_PROTOCOL;

    let agree = |request: &Request, mut response: Response| {
        let headers = request.headers().get_all(SEC_WEBSOCKET_PROTOCOL).iter();
        let lists = headers.filter_map(|header| header.to_str().ok());
        let offered: Vec<&str> = lists
            .flat_map(|list| list.split(','))
            .map(str::trim)
            .collect();
        if let Some(name) = ["mqtt", "mqttv3.1"]
            .into_iter()
            .find(|name| offered.contains(name))
        {
            response
                .headers_mut()
                .insert(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(name));
        }
        Ok(response)
    };
    // The handshake refuses a client that sends early, so no byte is left behind.
    let socket = tokio_tungstenite::accept_hdr_async(stream, agree).await?;
    Ok(WebSocket::new(socket.into_inner(), false))
}

/// Masks or unmasks `bytes`, and returns the mask for those that follow.
fn apply_mask(bytes: &mut [u8], mask: Option<[u8; 4]>) -> Option<[u8; 4]> {
    let mut mask = mask?;
    for (index, byte) in bytes.iter_mut().enumerate() {
        *byte ^= mask[index % 4];
    }
    mask.rotate_left(bytes.len() % 4);
    Some(mask)
}

impl WebSocket {
    fn new(stream: Box<dyn Stream>, is_client: bool) -> Self {
        Self {
            stream,
            is_client,
            owes_goodbye: !is_client,
            input: BytesMut::new(),
            unread: 0,
            mask: None,
            output: BytesMut::new(),
        }
    }

    /// Appends one frame to the output. A client must mask what it sends.
    fn queue(&mut self, opcode: OpCode, payload: &[u8]) -> io::Result<()> {
        let mask = self.is_client.then(getrandom::u32).transpose();
        let mask = mask.map_err(io::Error::other)?.map(u32::to_ne_bytes);
        let header = FrameHeader {
            opcode,
            mask,
            ..FrameHeader::default()
        };
        let mut writer = (&mut self.output).writer();
        header
            .format(payload.len() as u64, &mut writer)
            .map_err(io::Error::other)?;

        let start = self.output.len();
        self.output.extend_from_slice(payload);
        apply_mask(&mut self.output[start..], mask);
        Ok(())
    }

    /// Moves what has arrived of the current data frame to `into`, and says
    /// whether there was any.
    fn take_data(&mut self, into: &mut ReadBuf<'_>) -> bool {
        let available = self.input.len().min(into.remaining());
        let count = self.unread.min(available as u64) as usize;
        self.mask = apply_mask(&mut self.input[..count], self.mask);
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
                self.mask = header.mask;
            }
            OpCode::Control(control @ (Control::Ping | Control::Pong))
                if length <= MAX_CONTROL_FRAME_BYTES =>
            {
                let end = start + length as usize;
                if self.input.len() < end {
                    return Ok(false);
                }
                let mut frame = self.input.split_to(end);
                apply_mask(&mut frame[start..], header.mask);
                // Pongs must not pile up for a peer that does not read.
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
            if this.input.is_empty() {
                this.input = BytesMut::new();
            }
            // The caller's buffer is still empty, and serves to read through.
            let mut scratch = into.take(into.remaining());
            ready!(Pin::new(&mut this.stream).poll_read(cx, &mut scratch))?;
            if scratch.filled().is_empty() {
                break;
            }
            this.input.extend_from_slice(scratch.filled());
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
        ready!(poll_send(&mut this.stream, &mut this.output, cx))?;
        this.output = BytesMut::new();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if std::mem::take(&mut self.owes_goodbye) {
            self.queue(
                OpCode::Control(Control::Close),
                &NORMAL_CLOSURE.to_be_bytes(),
            )?;
        }
        ready!(self.as_mut().poll_flush(cx))?;
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
