//! What a waiting node sees while `restore` or `migrate` runs for a second time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::lock;
use super::server::Connection;
use super::streams::Cloud;
use super::true_time::TrueTime;
use crate::daemon::seeding::erase_leftovers;
use crate::model::Time;
use crate::store::LogName;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::{Storable, Stream};
use crate::telemetry::Telemetry;

#[tokio::test(start_paused = true)]
async fn the_state_is_never_empty_while_leftovers_are_erased() {
    let cloud = Arc::new(Mutex::new(Cloud::new(fastrand::Rng::with_seed(1), 1)));
    let connection = Connection {
        cloud: cloud.clone(),
        machine: 0,
        time: TrueTime {
            boot: Time::from_micros(1_000_000),
            boot_instant: Instant::now(),
        },
    };
    let nats = Nats::new(Arc::new(connection), "sim", Telemetry::default());
    nats.ensure_streams().await.unwrap();
    for stream in Stream::OF_DATA {
        for number in 0..3 {
            let leftover = Storable {
                subject: nats.subject_in(stream, number),
                id: Nats::writer_id(),
                after: None,
                payload: "left over".into(),
            };
            nats.store(&leftover).await.unwrap();
        }
    }
    let messages_in = |stream| lock(&cloud).streams[&stream].by_sequence.len();

    // Each call to NATS takes two milliseconds or more, so this sees every step.
    let watch = async {
        while messages_in(Stream::State) > 0 {
            sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::select! {
        erased = erase_leftovers(&nats) => erased.unwrap(),
        () = watch => panic!("a waiting node would have started a cluster of its own"),
    }

    assert_eq!(Stream::OF_DATA.map(messages_in), [0, 0, 1]);
    let subjects = nats.server.subjects(Stream::State).await.unwrap();
    assert_eq!(subjects, [nats.subject_in(Stream::State, LogName::Planner)]);
}
