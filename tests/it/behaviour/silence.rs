//! Times that must not count as a device's silence.

use std::time::Duration;

use crate::api::{DEPOT, report};
use crate::support::{Client, Deployment, Store};

test_on_both_stores!(a_frozen_daemon_ends_no_visit, a_frozen_broker_ends_no_visit);

/// The freeze is longer than this.
const TIMEOUT_S: u64 = 8;

fn one_visit_outlasts(store: Store, freeze: impl Fn(&mut Deployment, bool)) {
    let mut service = Deployment::run(store, &format!("events.timeout = '{TIMEOUT_S}s'\n{DEPOT}"));
    let client = service.client();
    report(&client, "van", 50.0);
    client.wait_for_events(1);
    freeze(&mut service, true);
    // The length of the freeze is what is tested.
    std::thread::sleep(Duration::from_secs(TIMEOUT_S + 1));
    freeze(&mut service, false);
    report(&Client::connect(service.broker.port), "van", 51.0);
    assert_eq!(client.wait_for_events(2)[1]["reason"], "moved");
}

fn a_frozen_daemon_ends_no_visit(store: Store) {
    one_visit_outlasts(store, |service, is_frozen| {
        let signal = if is_frozen {
            libc::SIGSTOP
        } else {
            libc::SIGCONT
        };
        service.daemon.process().signal(signal);
    });
}

fn a_frozen_broker_ends_no_visit(store: Store) {
    one_visit_outlasts(store, |service, is_frozen| service.link.stall(is_frozen));
}
