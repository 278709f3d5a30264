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
pub async fn serve(listener: TcpListener, router: Router, quota: Quota, time_limit: Duration) {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                let (permit, router) = (quota.take().await, router.clone());
                tokio::spawn(async move {
                    serve_connection(socket, router, time_limit).await;
                    drop(permit);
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

async fn serve_connection(socket: TcpStream, router: Router, time_limit: Duration) {
    let _ = socket.set_nodelay(true);
    let (reader, writer) = socket.into_split();
    let socket = tokio::io::join(
        reader,
        TimeoutWriter {
            writer,
            time_limit,
            stalled: None,
        },
    );
    // The limit on reading headers also ends a connection that idles between requests.
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(time_limit)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(router));
    if let Err(error) = served.await {
        tracing::debug!("an HTTP connection ended: {error}");
    }
}

/// Fails once the client has taken nothing for `patience`.
struct TimeoutWriter {
    writer: OwnedWriteHalf,
    time_limit: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncWrite for TimeoutWriter {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self {
            writer,
            time_limit,
            stalled,
        } = self.get_mut();
        if let Poll::Ready(written) = Pin::new(writer).poll_write(context, bytes) {
            *stalled = None;
            return Poll::Ready(written);
        }
        ready!(
            stalled
                .get_or_insert_with(|| Box::pin(sleep(*time_limit)))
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
