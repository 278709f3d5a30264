//! From a new socket to a connection with its session.

use std::net::IpAddr;
use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::Duration;

use rmqtt_codec::types::Publish;
use rmqtt_codec::v5::{Connect, ConnectAck, ConnectAckReason, LastWill, Packet, PublishProperties};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsAcceptor;

use super::answers::Answers;
use super::reader::{MAX_TOPIC_ALIASES, Reader};
use super::requests::{Peer, RECEIVE_MAXIMUM};
use super::socket::Socket;
use super::turns::{CLOSE_TIMEOUT, Connection, Place};
use super::writer::Writer;
use crate::transport::broker::access::{Client, Forbidden};
use crate::transport::broker::codec::{self, BadPacket, Version};
use crate::transport::broker::report::Quoted;
use crate::transport::broker::router::{Admission, Link, Login, LoginRefusal, Will};
use crate::transport::broker::shared::Shared;
use crate::transport::mqtt::stream::Stream;
use crate::transport::mqtt::tls::{self, CertificateFault, Holder};
use crate::transport::mqtt::websocket;
use crate::transport::secret::Secret;

/// For TLS, WebSocket and CONNECT together.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a login waits for the connection that it takes over.
const TAKEOVER_TIMEOUT: Duration = Duration::from_secs(1);
/// The most messages that await a client's acknowledgement.
const MAX_WINDOW: u16 = 1024;
/// Stands for no limit, and is short enough to add to an instant.
const YEARS: Duration = Duration::from_secs(10 * 365 * 86_400);

/// What a port has between TCP and MQTT.
#[derive(Clone)]
pub struct Layers {
    pub tls: Option<TlsAcceptor>,
    pub websocket: bool,
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    /// This is not logged, since it is what a check of the port looks like.
    #[error("it left")]
    Left,
    #[error("it did not log in within 10 s")]
    Slow,
    #[error(transparent)]
    Certificate(CertificateFault),
    #[error("TLS failed ({0}): check that it uses TLS 1.2 or 1.3, and trusts broker.cert_file")]
    Tls(rustls::Error),
    #[error("its WebSocket handshake failed: check that it uses WebSocket on this port")]
    WebSocket,
    #[error(transparent)]
    Packet(BadPacket),
    #[error("it asks for an authentication method, and this broker has only passwords")]
    Method,
    #[error("its user name and password match none of [[broker.users]]")]
    Password,
    #[error("its last will is on {topic}, and {rule}")]
    Will { topic: String, rule: Forbidden },
    #[error(transparent)]
    Session(#[from] LoginRefusal),
}

impl Refusal {
    /// What the client is told, where it can be told anything.
    fn code(&self) -> Option<ConnectAckReason> {
        Some(match self {
            Self::Packet(BadPacket::UnknownVersion) => ConnectAckReason::UnsupportedProtocolVersion,
            Self::Packet(BadPacket::NoClientId) => ConnectAckReason::ClientIdentifierNotValid,
            Self::Packet(BadPacket::Malformed(_)) => ConnectAckReason::MalformedPacket,
            Self::Method => ConnectAckReason::BadAuthenticationMethod,
            Self::Password => ConnectAckReason::BadUserNameOrPassword,
            Self::Will { .. } | Self::Session(LoginRefusal::ForeignSession) => {
                ConnectAckReason::NotAuthorized
            }
            Self::Session(LoginRefusal::Full) => ConnectAckReason::QuotaExceeded,
            Self::Session(LoginRefusal::Closed) => ConnectAckReason::ServerUnavailable,
            _ => return None,
        })
    }
}

/// `None` if the client is refused, which has then been logged.
pub async fn admit(
    tcp: TcpStream,
    address: IpAddr,
    layers: Layers,
    shared: &Arc<Shared>,
) -> Option<Box<Connection>> {
    let greeting = timeout(LOGIN_TIMEOUT, greet(tcp, layers)).await;
    let (socket, first_packet) = match greeting.unwrap_or(Err(Refusal::Slow)) {
        Ok(greeted) => greeted,
        Err(Refusal::Left) => return None,
        Err(refusal) => {
            shared
                .report
                .refused(format_args!("a client at {address} was refused: {refusal}"));
            return None;
        }
    };
    let (version, connect) = first_packet;
    let connect = match connect {
        Ok(connect) => connect,
        Err(error) => {
            shared
                .report
                .refused(format_args!("a client at {address} was refused: {error}"));
            turn_away(socket, version, Refusal::Packet(error)).await;
            return None;
        }
    };

    let mut peer = Peer {
        address,
        client_id: (*connect.client_id).into(),
        client: Client::default(),
        version,
    };
    let wake = Arc::new(Notify::new());
    match log_in(&connect, &mut peer, &wake, shared).await {
        Ok(admission) => Some(welcome(socket, &connect, peer, admission, wake, shared)),
        Err(refusal) => {
            shared
                .report
                .refused(format_args!("{peer} was refused: {refusal}"));
            turn_away(socket, version, refusal).await;
            None
        }
    }
}

/// Opens each layer in turn, and reads the first packet.
async fn greet(tcp: TcpStream, layers: Layers) -> Result<(Socket, codec::FirstPacket), Refusal> {
    let _ = tcp.set_nodelay(true);
    let mut stream: Box<dyn Stream> = match layers.tls {
        Some(acceptor) => Box::new(Box::pin(acceptor.accept(tcp)).await.map_err(tls_refusal)?),
        None => Box::new(tcp),
    };
    if layers.websocket {
        let accepted = Box::pin(websocket::accept(stream)).await;
        stream = Box::new(accepted.map_err(|_| Refusal::WebSocket)?);
    }
    let mut socket = Socket::new(stream);
    loop {
        socket.transfer(true).await.map_err(|_| Refusal::Left)?;
        if let Some(first_packet) = codec::decode_connect(&mut socket.input) {
            return Ok((socket, first_packet));
        }
    }
}

fn tls_refusal(error: std::io::Error) -> Refusal {
    let Some(error) = tls::error_in(&error) else {
        return Refusal::Left;
    };
    match CertificateFault::of(error, Holder::Client) {
        Some(fault) => Refusal::Certificate(fault),
        None => Refusal::Tls(error.clone()),
    }
}

async fn turn_away(mut socket: Socket, version: Version, refusal: Refusal) {
    if let Some(reason_code) = refusal.code() {
        let ack = ConnectAck {
            reason_code,
            ..ConnectAck::default()
        };
        codec::encode(
            version,
            Packet::ConnectAck(Box::new(ack)),
            &mut socket.output,
        );
    }
    let _ = timeout(CLOSE_TIMEOUT, socket.close()).await;
}

async fn log_in(
    connect: &Connect,
    peer: &mut Peer,
    wake: &Arc<Notify>,
    shared: &Shared,
) -> Result<Admission, Refusal> {
    if connect.auth_method.is_some() {
        return Err(Refusal::Method);
    }
    let password = connect.password.as_deref().unwrap_or_default();
    let client = shared.access.log_in(connect.username.as_deref(), password);
    peer.client = client.ok_or(Refusal::Password)?;
    if let Some(will) = &connect.last_will
        && let Err(rule) = shared.access.may_publish(&peer.client, &will.topic)
    {
        let topic = Quoted(&will.topic).to_string();
        return Err(Refusal::Will { topic, rule });
    }
    if peer.client_id.is_empty() {
        peer.client_id = format!("auto{:.19}", Secret::random().expose()).into();
    }
    let _ = timeout(TAKEOVER_TIMEOUT, wait_for_predecessors(peer, shared)).await;
    let window = connect
        .receive_max
        .map_or(MAX_WINDOW, |most| most.get().min(MAX_WINDOW));
    let login = Login {
        client_id: peer.client_id.clone(),
        client: peer.client.clone(),
        clean_start: connect.clean_start,
        expiry: Duration::from_secs(connect.session_expiry_interval_secs.into()),
        will: connect.last_will.clone().map(will_of),
        link: Link {
            wake: wake.clone(),
            window: window.into(),
            successors: Vec::new(),
        },
    };
    Ok(shared.router().connect(login, Instant::now())?)
}

/// A client that reconnects at once can overtake its own last packets. Those must
/// still count, or a fix would be lost, and a DISCONNECT would not cancel the will.
async fn wait_for_predecessors(peer: &Peer, shared: &Shared) {
    let ask = || shared.router().ask_to_leave(&peer.client_id, &peer.client);
    while let Some(has_left) = ask() {
        let _ = has_left.await;
    }
}

fn will_of(will: LastWill) -> Box<Will> {
    let properties = PublishProperties {
        correlation_data: will.correlation_data,
        message_expiry_interval: will.message_expiry_interval,
        content_type: will.content_type,
        user_properties: will.user_properties,
        is_utf8_payload: will.is_utf8_payload.unwrap_or_default(),
        response_topic: will.response_topic,
        ..PublishProperties::default()
    };
    Box::new(Will {
        delay: Duration::from_secs(will.will_delay_interval_sec.unwrap_or(0).into()),
        publish: Publish {
            dup: false,
            retain: will.retain,
            qos: will.qos,
            topic: will.topic,
            packet_id: None,
            payload: will.message,
            properties: Some(properties),
        },
    })
}

fn welcome(
    mut socket: Socket,
    connect: &Connect,
    peer: Peer,
    admission: Admission,
    wake: Arc<Notify>,
    shared: &Arc<Shared>,
) -> Box<Connection> {
    let expiry_s = admission.expiry.as_secs() as u32;
    let ack = ConnectAck {
        session_present: admission.is_resumed,
        reason_code: ConnectAckReason::Success,
        session_expiry_interval_secs: (expiry_s != connect.session_expiry_interval_secs)
            .then_some(expiry_s),
        receive_max: NonZeroU16::MIN.saturating_add(RECEIVE_MAXIMUM - 1),
        max_packet_size: Some(shared.max_packet_bytes() as u32),
        assigned_client_id: connect
            .client_id
            .is_empty()
            .then(|| (*peer.client_id).into()),
        topic_alias_max: MAX_TOPIC_ALIASES,
        ..ConnectAck::default()
    };
    codec::encode(
        peer.version,
        Packet::ConnectAck(Box::new(ack)),
        &mut socket.output,
    );
    Box::new(Connection {
        shared: shared.clone(),
        socket,
        session: admission.session,
        wake,
        // The standard allows half as long again.
        patience: match connect.keep_alive {
            0 => YEARS,
            seconds => Duration::from_secs(seconds.into()) * 3 / 2,
        },
        reader: Reader::new(peer.version),
        writer: Writer::new(peer.version, connect),
        answers: Answers::default(),
        place: Place::default(),
        message_bytes: 0,
        has_successor: false,
        peer,
    })
}
