//! Why a connection ends.

use rmqtt_codec::v5::DisconnectReasonCode as Code;

use crate::transport::broker::codec::BadPacket;

pub enum Ending {
    /// The client has said DISCONNECT, or has gone.
    Left,
    Stopping,
    TakenOver,
    Silent,
    /// Hanging up makes the client send its fixes again.
    NotStored,
    Violation(Violation),
}

/// A client's breach of the protocol.
#[derive(Debug, thiserror::Error)]
pub enum Violation {
    #[error(transparent)]
    Packet(#[from] BadPacket),
    #[error("it sent a packet that a client may not send here")]
    UnexpectedPacket,
    #[error("it used a topic alias that is not defined, or is out of range")]
    TopicAlias,
    #[error(
        "it published a subscription id, a response topic with a wildcard, or a null character"
    )]
    Property,
    #[error("it has more QoS 2 messages under way than the broker's Receive Maximum")]
    ReceiveMaximum,
    #[error("it asked for No Local on a shared subscription")]
    SharedNoLocal,
    #[error("it asked in DISCONNECT to keep a session that was to end with its connection")]
    LateExpiry,
}

impl From<Violation> for Ending {
    fn from(violation: Violation) -> Self {
        Self::Violation(violation)
    }
}

impl Ending {
    /// What an MQTT 5 client is told.
    pub fn code(&self) -> Option<Code> {
        Some(match self {
            Self::Left => return None,
            Self::Stopping => Code::ServerShuttingDown,
            Self::TakenOver => Code::SessionTakenOver,
            Self::Silent => Code::KeepAliveTimeout,
            Self::NotStored => Code::UnspecifiedError,
            Self::Violation(Violation::Packet(BadPacket::TooLarge(_))) => Code::PacketTooLarge,
            Self::Violation(Violation::Packet(_)) => Code::MalformedPacket,
            Self::Violation(Violation::TopicAlias) => Code::TopicAliasInvalid,
            Self::Violation(Violation::ReceiveMaximum) => Code::ReceiveMaximumExceeded,
            Self::Violation(_) => Code::ProtocolError,
        })
    }
}
