//! Accepting connections, and ending those that only take up a place.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWrite;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Sleep, sleep};

use super::limits::Quota;

const BUFFER_BYTES: usize = 64 << 10;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// With every place taken, further clients wait in the system's backlog.
pub async fn serve(listener: TcpListener, router: Router, quota: Quota, patience: Duration) {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                let (place, router) = (quota.take().await, router.clone());
                tokio::spawn(async move {
                    converse(socket, router, patience).await;
                    drop(place);
                });
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(
                    "cannot accept an HTTP connection: {error}: check the limit on open files"
                );
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }
}

async fn converse(socket: TcpStream, router: Router, patience: Duration) {
    let _ = socket.set_nodelay(true);
    let (reader, writer) = socket.into_split();
    let socket = tokio::io::join(
        reader,
        ImpatientWriter {
            writer,
            patience,
            stalled: None,
        },
    );
    // The limit on reading headers also ends a connection that idles between requests.
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(router));
    if let Err(error) = served.await {
        tracing::debug!("an HTTP connection ended: {error}");
    }
}

/// Fails once the client has taken nothing for `patience`.
struct ImpatientWriter {
    writer: OwnedWriteHalf,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncWrite for ImpatientWriter {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self {
            writer,
            patience,
            stalled,
        } = self.get_mut();
        if let Poll::Ready(written) = Pin::new(writer).poll_write(context, bytes) {
            *stalled = None;
            return Poll::Ready(written);
        }
        ready!(
            stalled
                .get_or_insert_with(|| Box::pin(sleep(*patience)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_shutdown(context)
    }
}
