//! Noticing that a broker has lost the session for fixes, or will lose it early.

use prometheus::IntCounter;

use super::dialer::Dialer;
use super::link::Link;
use crate::model::Span;

pub struct SessionCheck {
    /// The broker has had the session before, in this run or in an earlier one.
    pub is_expected: bool,
    pub sessions_lost: IntCounter,
}

impl SessionCheck {
    /// Call it for each new connection.
    pub(super) fn look_at(&mut self, link: &Link, dialer: &mut Dialer) {
        if !dialer.endpoint.keeps_session() {
            return;
        }
        if self.is_expected && !link.negotiated.session_present {
            self.sessions_lost.inc();
            let text = "the broker did not keep the session, so fixes sent meanwhile are lost: \
                        turn on its persistence, and let sessions last for longer than the \
                        daemon is away";
            dialer.warn(text.to_owned());
        }
        self.is_expected = true;

        let asked_s = dialer.endpoint.options.session_expiry.as_secs();
        let granted_s = link.negotiated.session_expiry_s;
        if let Some(granted_s) =
            granted_s.filter(|granted| u64::from(*granted) < asked_s.min(u32::MAX.into()))
        {
            let granted = Span::from_secs(granted_s.into());
            dialer.warn(format!(
                "the broker grants the session an expiry of only {granted}, so fixes are lost if \
                 the daemon is away for longer: raise the broker's limit, or lower \
                 mqtt.session_expiry to accept that"
            ));
        }
    }
}
