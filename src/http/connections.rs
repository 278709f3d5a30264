//! Accepting connections, and closing those that make no progress.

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

use super::quota::Quota;

const BUFFER_BYTES: usize = 64 << 10;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// Serves each connection in a task of its own. While the quota is used up,
/// further clients wait in the system's backlog.
pub(super) async fn serve(
    listener: TcpListener,
    router: Router,
    quota: Quota,
    time_limit: Duration,
) {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                let permit = quota.acquire().await;
                let router = router.clone();
                tokio::spawn(async move {
                    serve_connection(socket, router, time_limit).await;
                    drop(permit);
                });
            }
            // The client gave up while it waited in the backlog.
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
    let writer = TimeoutWriter {
        writer,
        time_limit,
        deadline: None,
    };
    let socket = TokioIo::new(tokio::io::join(reader, writer));

    // The limit on reading headers also closes a connection that idles between
    // requests.
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(time_limit)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(socket, TowerToHyperService::new(router));
    if let Err(error) = connection.await {
        tracing::debug!("an HTTP connection ended: {error}");
    }
}

/// A writer that fails once the client has read nothing for `time_limit`.
struct TimeoutWriter {
    writer: OwnedWriteHalf,
    time_limit: Duration,
    /// Set while a write is blocked.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl AsyncWrite for TimeoutWriter {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if let Poll::Ready(written) = Pin::new(&mut this.writer).poll_write(context, bytes) {
            this.deadline = None;
            return Poll::Ready(written);
        }
        let deadline = this
            .deadline
            .get_or_insert_with(|| Box::pin(sleep(this.time_limit)));
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_shutdown(context)
    }
}
