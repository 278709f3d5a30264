//! Where rmqtt asks the daemon: logins, rights, and the hand-over of fixes.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use rmqtt::codec::v5::{PublishAckReason, SubscribeAckReason};
use rmqtt::context::ServerContext;
use rmqtt::hook::{Handler, HookResult, Parameter, ReturnType, Type};
use rmqtt::types::{
    AuthResult, ConnectInfo, FromType, Id, LastWill, Publish, PublishAclResult, PublishResult, QoS,
    Reason, SubscribeAclResult,
};
use tokio::sync::oneshot;

use super::Intake;
use super::access::{Access, Client};
use crate::transport::mqtt::{Inbound, LogThrottle, Received};

/// How much of a client's own text a log line repeats.
const QUOTED_CHARACTERS: usize = 100;

pub struct Hooks {
    pub context: ServerContext,
    pub access: Access,
    pub intake: Intake,
    pub dropped: Arc<AtomicU64>,
    pub warnings: Mutex<LogThrottle>,
}

impl Hooks {
    pub async fn install(self) {
        let register = self.context.extends.hook_mgr().register();
        let hooks = Arc::new(self);
        for kind in [
            Type::ClientAuthenticate,
            Type::ClientSubscribeCheckAcl,
            Type::MessagePublish,
            Type::MessagePublishCheckAcl,
            Type::MessageDropped,
        ] {
            register
                .add(kind, Box::new(HookHandler(hooks.clone())))
                .await;
        }
        register.start().await;
    }

    fn client(&self, id: &Id) -> Client<'_> {
        self.access.identify(id.username.as_deref())
    }

    fn warn(&self, id: &Id, text: &str) {
        let from = id
            .remote_addr
            .map(|address| format!(" at {}", address.ip()))
            .unwrap_or_default();
        let line = format!(
            "embedded broker: client {}{from} {text}",
            quoted(&id.client_id)
        );
        self.warnings
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .warn(line);
    }

    async fn authenticate(&self, connect: &ConnectInfo) -> AuthResult {
        let id = connect.id();
        let password = connect.password().map_or(&[][..], |password| password);
        let Some(client) = self.access.log_in(id.username.as_deref(), password) else {
            self.warn(
                id,
                "was refused: its user name and password match none of [[broker.users]]",
            );
            return AuthResult::BadUsernameOrPassword;
        };
        // rmqtt publishes a last will without asking, so it is checked now.
        let will = connect.last_will().map(|will| match will {
            LastWill::V3(will) => &will.topic,
            LastWill::V5(will) => &will.topic,
        });
        if let Some(topic) = will
            && let Err(rule) = self.access.may_publish(client, topic)
        {
            self.warn(
                id,
                &format!("was refused for its last will on {}: {rule}", quoted(topic)),
            );
            return AuthResult::NotAuthorized;
        }
        let owner = self
            .context
            .extends
            .shared()
            .await
            .entry(id.clone())
            .session();
        if owner.is_some_and(|owner| !client.may_displace(self.client(&owner.id))) {
            self.warn(
                id,
                "was refused: another user's session has that client id, so give it its own",
            );
            return AuthResult::NotAuthorized;
        }
        AuthResult::Allow(false, None)
    }

    /// The last hook before rmqtt acknowledges, and the only one that can keep
    /// it from doing so.
    async fn admit(&self, id: &Id, publish: &Publish) -> PublishAclResult {
        if let Err(rule) = self.access.may_publish(self.client(id), &publish.topic) {
            self.warn(
                id,
                &format!("may not publish on {}: {rule}", quoted(&publish.topic)),
            );
            return PublishAclResult::rejected(false, Some(rule.into()));
        }
        if self.hand_over(publish).await {
            return PublishAclResult::allow();
        }
        // 3.1.1 has no negative acknowledgement. Hanging up makes the client
        // send it again.
        let cause = Some("the fix could not be stored".into());
        PublishAclResult(PublishResult::reason_code(
            PublishAckReason::UnspecifiedError,
            cause,
            true,
        ))
    }

    /// Gives the daemon a message if it is an input, and says whether it may be
    /// acknowledged.
    async fn hand_over(&self, publish: &Publish) -> bool {
        if !self.access.is_input(&publish.topic) {
            return true;
        }
        let (receipt, stored) = (publish.qos != QoS::AtMostOnce)
            .then(oneshot::channel)
            .unzip();
        let mut batch = Inbound {
            receipt,
            ..Inbound::default()
        };
        if publish.payload.len() > self.intake.max_bytes {
            batch.oversized.push(publish.topic.to_string());
        } else {
            // A live message is news, even if it is to be retained.
            let message = Received {
                topic: publish.topic.clone(),
                payload: publish.payload.clone(),
                retained: false,
            };
            batch.messages = vec![message];
        }
        let taken = self.intake.inbound.send(batch).await.is_ok();
        match stored {
            Some(stored) => stored.await.is_ok(),
            None => taken,
        }
    }
}

fn quoted(text: &str) -> String {
    format!(
        "{:?}",
        text.chars().take(QUOTED_CHARACTERS).collect::<String>()
    )
}

struct HookHandler(Arc<Hooks>);

#[async_trait]
impl Handler for HookHandler {
    async fn hook(&self, parameter: &Parameter, _: Option<HookResult>) -> ReturnType {
        let hooks = &self.0;
        let result = match parameter {
            Parameter::ClientAuthenticate(connect) => {
                Some(HookResult::AuthResult(hooks.authenticate(connect).await))
            }
            Parameter::ClientSubscribeCheckAcl(session, _)
                if !hooks.client(&session.id).may_subscribe() =>
            {
                hooks.warn(
                    &session.id,
                    "may not subscribe: the role \"tracker\" only publishes",
                );
                Some(HookResult::SubscribeAclResult(
                    SubscribeAclResult::new_failure(SubscribeAckReason::NotAuthorized),
                ))
            }
            Parameter::MessagePublishCheckAcl(session, publish) => Some(
                HookResult::PublishAclResult(hooks.admit(&session.id, publish).await),
            ),
            Parameter::MessagePublish(_, from, will)
                if matches!(from.typ(), FromType::LastWill) =>
            {
                hooks.hand_over(will).await;
                None
            }
            Parameter::MessageDropped(Some(to), _, _, Reason::MessageQueueFull) => {
                // One line for many, as a full queue drops a message for each
                // that comes.
                if hooks
                    .dropped
                    .fetch_add(1, Ordering::Relaxed)
                    .is_multiple_of(1000)
                {
                    hooks.warn(
                        to,
                        "is losing messages: have it read faster, or raise broker.max_queued_messages",
                    );
                }
                None
            }
            _ => None,
        };
        (true, result)
    }
}
