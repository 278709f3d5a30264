//! What each of a client's packets does.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use rmqtt_codec::types::{Publish, QoS};
use rmqtt_codec::v5::{
    Disconnect, DisconnectReasonCode, Packet, PublishAck, PublishAck2, PublishAck2Reason,
    PublishAckReason, Subscribe, SubscribeAck, SubscribeAckReason, SubscriptionOptions,
    Unsubscribe, UnsubscribeAck, UnsubscribeAckReason,
};
use tokio::time::Instant;

use super::answers::AnswerBatch;
use super::ending::{Ending, Violation};
use super::reader::Request;
use super::writer::Writer;
use crate::transport::broker::access::{Client, Forbidden};
use crate::transport::broker::codec::Version;
use crate::transport::broker::message::SessionId;
use crate::transport::broker::report::Quoted;
use crate::transport::broker::router::{Router, SubscribeRefusal};
use crate::transport::broker::shared::Shared;
use crate::transport::mqtt::Inbound;

/// How many messages an MQTT 5 client may have under way. One that sends more at
/// QoS 1 is only slowed down, since some libraries pay no heed to it.
pub const RECEIVE_MAXIMUM: u16 = 1024;

/// Who is at the other end.
pub struct Peer {
    pub address: IpAddr,
    pub client_id: Arc<str>,
    pub client: Client,
    pub version: Version,
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "client {} at {}", Quoted(&self.client_id), self.address)
    }
}

/// What the packets of one turn come to.
#[derive(Default)]
pub struct Effects {
    pub fixes: Inbound,
    /// Some of the answers say that a fix is stored.
    pub awaits_fixes: bool,
    pub answers: AnswerBatch,
}

pub struct Handler<'a> {
    pub shared: &'a Shared,
    pub router: &'a mut Router,
    pub session: SessionId,
    pub peer: &'a Peer,
    pub writer: &'a Writer,
    /// For what need not wait its turn among the answers.
    pub output: &'a mut BytesMut,
    pub effects: &'a mut Effects,
    pub now: Instant,
}

impl Handler<'_> {
    pub fn handle(&mut self, request: Request) -> Result<(), Ending> {
        let packet = match request {
            Request::Fix(publish) => return self.publish(*publish, true),
            Request::Violation(violation) => return Err(violation.into()),
            Request::Other(packet) => packet,
        };
        match packet {
            Packet::Publish(publish) => self.publish(*publish, false)?,
            Packet::PublishAck(PublishAck { packet_id, .. })
            | Packet::PublishComplete(PublishAck2 { packet_id, .. }) => {
                self.router.acknowledge(self.session, packet_id);
            }
            Packet::PublishReceived(received) => self.release(received),
            Packet::PublishRelease(PublishAck2 { packet_id, .. }) => {
                let was_held = self.router.release_id(self.session, packet_id);
                self.answer(Packet::PublishComplete(second_ack(packet_id, was_held)));
            }
            Packet::Subscribe(subscribe) => self.subscribe(subscribe)?,
            Packet::Unsubscribe(unsubscribe) => self.unsubscribe(unsubscribe),
            Packet::PingRequest => drop(self.writer.write(Packet::PingResponse, self.output)),
            Packet::Disconnect(disconnect) => return Err(self.take_leave(&disconnect)),
            _ => return Err(Violation::UnexpectedPacket.into()),
        }
        Ok(())
    }

    fn answer(&mut self, packet: Packet) {
        self.writer.write(packet, &mut self.effects.answers.bytes);
    }

    fn publish(&mut self, publish: Publish, is_fix: bool) -> Result<(), Ending> {
        let qos = publish.qos;
        let packet_id = publish.packet_id;
        let reason_code = match self
            .shared
            .access
            .may_publish(&self.peer.client, &publish.topic)
        {
            Ok(()) => {
                self.accept(publish, is_fix)?;
                PublishAckReason::Success
            }
            Err(rule) => {
                let topic = Quoted(&publish.topic);
                let report = &self.shared.report;
                report.refused(format_args!(
                    "{} may not publish on {topic}: {rule}",
                    self.peer
                ));
                match rule {
                    Forbidden::InvalidTopic => PublishAckReason::TopicNameInvalid,
                    _ => PublishAckReason::NotAuthorized,
                }
            }
        };
        if let Some(packet_id) = packet_id {
            let ack = PublishAck {
                packet_id,
                reason_code,
                ..PublishAck::default()
            };
            self.answer(match qos {
                QoS::ExactlyOnce => Packet::PublishReceived(ack),
                _ => Packet::PublishAck(ack),
            });
        }
        Ok(())
    }

    fn accept(&mut self, publish: Publish, is_fix: bool) -> Result<(), Violation> {
        // This holds for a duplicate too, whose first copy may not be stored yet.
        self.effects.awaits_fixes |= is_fix && publish.qos != QoS::AtMostOnce;
        if let Some(id) = publish
            .packet_id
            .filter(|_| publish.qos == QoS::ExactlyOnce)
        {
            let Some(unreleased) = self.router.hold_id(self.session, id) else {
                return Ok(());
            };
            if self.peer.version == Version::V5 && unreleased > RECEIVE_MAXIMUM.into() {
                self.router.release_id(self.session, id);
                return Err(Violation::ReceiveMaximum);
            }
        }
        self.router.publish(self.session, &publish, self.now);
        if is_fix {
            self.shared.intake.add(publish, &mut self.effects.fixes);
        }
        Ok(())
    }

    fn release(&mut self, received: PublishAck) {
        let is_refusal = u8::from(received.reason_code) >= 0x80;
        if is_refusal {
            return self.router.acknowledge(self.session, received.packet_id);
        }
        let is_known = self.router.note_received(self.session, received.packet_id);
        let release = Packet::PublishRelease(second_ack(received.packet_id, is_known));
        self.writer.write(release, self.output);
    }

    fn subscribe(&mut self, subscribe: Subscribe) -> Result<(), Violation> {
        let mut status = Vec::new();
        for (filter, options) in &subscribe.topic_filters {
            if options.no_local && filter.starts_with("$share/") {
                return Err(Violation::SharedNoLocal);
            }
            status.push(self.subscribe_to(filter, *options, &subscribe));
        }
        self.effects.answers.has_suback = true;
        self.answer(Packet::SubscribeAck(SubscribeAck {
            packet_id: subscribe.packet_id,
            properties: Vec::new(),
            reason_string: None,
            status,
        }));
        Ok(())
    }

    fn subscribe_to(
        &mut self,
        filter: &str,
        options: SubscriptionOptions,
        packet: &Subscribe,
    ) -> SubscribeAckReason {
        let report = &self.shared.report;
        if !self.peer.client.may_subscribe() {
            report.refused(format_args!(
                "{} may not subscribe: the role \"tracker\" only publishes",
                self.peer
            ));
            return SubscribeAckReason::NotAuthorized;
        }
        match self
            .router
            .subscribe(self.session, filter, options, packet.id)
        {
            Ok(()) => {
                self.await_session();
                match options.qos {
                    QoS::AtMostOnce => SubscribeAckReason::GrantedQos0,
                    QoS::AtLeastOnce => SubscribeAckReason::GrantedQos1,
                    QoS::ExactlyOnce => SubscribeAckReason::GrantedQos2,
                }
            }
            Err(refusal) => {
                let filter = Quoted(filter);
                report.refused(format_args!(
                    "{} may not subscribe to {filter}: {refusal}",
                    self.peer
                ));
                match refusal {
                    SubscribeRefusal::InvalidFilter => SubscribeAckReason::TopicFilterInvalid,
                    SubscribeRefusal::TooMany => SubscribeAckReason::QuotaExceeded,
                }
            }
        }
    }

    /// Holds the answers back until a persistent session would survive a crash.
    fn await_session(&mut self) {
        let stored = &mut self.effects.answers.session_stored;
        if stored.is_none() && self.router.is_persistent(self.session) {
            *stored = Some(self.router.when_stored());
        }
    }

    fn unsubscribe(&mut self, unsubscribe: Unsubscribe) {
        let mut status = Vec::new();
        for filter in &unsubscribe.topic_filters {
            status.push(match self.router.unsubscribe(self.session, filter) {
                true => UnsubscribeAckReason::Success,
                false => UnsubscribeAckReason::NoSubscriptionExisted,
            });
        }
        self.await_session();
        self.answer(Packet::UnsubscribeAck(UnsubscribeAck {
            packet_id: unsubscribe.packet_id,
            properties: Vec::new(),
            reason_string: None,
            status,
        }));
    }

    fn take_leave(&mut self, disconnect: &Disconnect) -> Ending {
        let keeps_will = disconnect.reason_code != DisconnectReasonCode::NormalDisconnection;
        let seconds = disconnect.session_expiry_interval_secs;
        let expiry = seconds.map(|seconds| Duration::from_secs(seconds.into()));
        match self.router.take_leave(self.session, keeps_will, expiry) {
            true => Ending::Left,
            false => Violation::LateExpiry.into(),
        }
    }
}

fn second_ack(packet_id: std::num::NonZeroU16, is_known: bool) -> PublishAck2 {
    PublishAck2 {
        packet_id,
        reason_code: match is_known {
            true => PublishAck2Reason::Success,
            false => PublishAck2Reason::PacketIdNotFound,
        },
        ..PublishAck2::default()
    }
}
