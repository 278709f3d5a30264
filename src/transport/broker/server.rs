//! Sets rmqtt up and opens its ports.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use rmqtt::context::{ServerContext, ServerContextBuilder};
use rmqtt::net::{Builder, Listener};
use rmqtt::server::MqttServer;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::access::{Access, MAX_TOPIC_LEVELS};
use super::hooks::Hooks;
use super::retained::Retained;
use super::settings::Port;
use super::{Broker, BrokerSettings, Intake};
use crate::transport::mqtt::{BrokerUrl, Endpoint, MqttSettings};

const WINDOW: NonZeroU16 = NonZeroU16::new(1024).unwrap();
/// How far a packet may exceed the limit on fixes and still be counted. A
/// larger one ends its connection.
const PACKET_MARGIN: usize = 16 << 20;
const MAX_SUBSCRIPTIONS: usize = 10_000;
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Server {
    context: ServerContext,
    _closes_ports: DropGuard,
}

pub async fn start(settings: &BrokerSettings, intake: Intake) -> anyhow::Result<Broker> {
    let listeners = settings
        .ports()
        .map(|port| open(&port, settings, intake.max_bytes));
    let listeners = listeners.collect::<anyhow::Result<Vec<_>>>()?;
    let address = listeners[0].local_addr()?;
    let access = Access::new(settings, &intake)?;
    let endpoint = private_endpoint(address, &access)?;

    // The busy check refuses clients whenever the CPU is in use, as it is while
    // solving.
    let context = ServerContext::new().busy_check_enable(false);
    // One more session is the daemon's own.
    let context = ServerContextBuilder {
        mqtt_max_sessions: settings.max_clients as isize + 1,
        ..context
    }
    .build()
    .await;
    let dropped = Arc::default();
    let retained = Retained::new(
        access.daemon.0.clone(),
        settings.max_retained_bytes,
        Arc::clone(&dropped),
    );
    *context.extends.retain_mut().await = Box::new(retained);
    Hooks {
        context: context.clone(),
        access,
        intake,
        dropped: Arc::clone(&dropped),
        warnings: Default::default(),
    }
    .install()
    .await;

    let mut server = MqttServer::new(context.clone());
    for (id, listener) in (1..).zip(listeners) {
        server = server.listener_by_id(listener, id);
    }
    let stop = CancellationToken::new();
    tokio::spawn(stop.clone().run_until_cancelled_owned(server.build().run()));
    Ok(Broker {
        endpoint,
        address,
        dropped,
        server: Server {
            context,
            _closes_ports: stop.drop_guard(),
        },
    })
}

fn open(port: &Port, settings: &BrokerSettings, max_bytes: usize) -> anyhow::Result<Listener> {
    let Port {
        key,
        address,
        tls,
        websocket,
    } = *port;
    let text = |file: &Option<PathBuf>| {
        file.as_ref()
            .map(|file| file.to_string_lossy().into_owned())
    };
    let listener = Builder::new()
        .name(key)
        .laddr(address)
        .reuseaddr(Some(true))
        .nodelay(true)
        // Otherwise a client without a name would skip the hook that checks its
        // last will.
        .allow_anonymous(false)
        .max_packet_size(max_bytes.saturating_add(PACKET_MARGIN).try_into().unwrap_or(u32::MAX))
        .max_inflight(WINDOW)
        .max_mqueue_len(settings.max_queued_messages as usize)
        .max_topic_levels(MAX_TOPIC_LEVELS)
        .max_subscriptions(MAX_SUBSCRIPTIONS)
        .session_expiry_interval(settings.session_expiry.to_std())
        .max_session_expiry_interval(settings.session_expiry.to_std())
        // Zero is never: TCP does the resending, and an event is news however
        // late it comes.
        .message_retry_interval(Duration::ZERO)
        .message_expiry_interval(Duration::ZERO)
        .tls_cert(text(&settings.cert_file))
        .tls_key(text(&settings.key_file))
        .tls_client_ca_certs(text(&settings.client_ca_file))
        .tls_cross_certificate(settings.client_ca_file.is_some())
        .bind()
        .map_err(|error| {
            anyhow!(
                "the embedded broker cannot listen on {address}: {error}: set {key} to a free address of this \
                 machine or, to use a broker that is already running, set mqtt.url"
            )
        })?;
    match (tls, websocket) {
        (false, false) => listener.tcp(),
        (true, false) => listener.tls(),
        (false, true) => listener.ws(),
        (true, true) => listener.wss(),
    }
    .with_context(|| {
        format!("{key}: check broker.cert_file, broker.key_file and broker.client_ca_file")
    })
}

fn private_endpoint(address: SocketAddr, access: &Access) -> anyhow::Result<Endpoint> {
    let (username, password) = access.daemon.clone();
    let login = MqttSettings {
        username: Some(username),
        password: Some(password),
        ..MqttSettings::default()
    };
    let url = BrokerUrl::local(address)?;
    Ok(Endpoint::at(&url, &login)?)
}

impl Server {
    pub async fn drain(self) {
        let drained = async {
            // A message on its way to a session's queue shows nowhere, so look
            // only after a pause.
            loop {
                sleep(Duration::from_millis(20)).await;
                if !self.has_deliveries().await {
                    break;
                }
            }
        };
        let _ = timeout(STOP_TIMEOUT, drained).await;
    }

    async fn has_deliveries(&self) -> bool {
        let sessions: Vec<_> = self
            .context
            .extends
            .shared()
            .await
            .iter()
            .filter_map(|entry| entry.session())
            .collect();
        for session in sessions {
            let waiting = !(session.deliver_queue().is_empty()
                && session.out_inflight().read().await.is_empty());
            if waiting && session.connected().await.unwrap_or(false) {
                return true;
            }
        }
        false
    }
}
