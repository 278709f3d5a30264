//! What a single node and a cluster both promise. Each test runs on both.

/// Runs each of these functions of a `Store` as two tests.
macro_rules! test_on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use crate::support::Store;

            #[test]
            #[ignore = "needs Mosquitto: run scripts/test"]
            fn on_sqlite() {
                super::$test(Store::Sqlite);
            }

            #[test]
            #[cfg(feature = "cluster")]
            #[ignore = "needs NATS and Mosquitto: run scripts/test"]
            fn on_jetstream() {
                super::$test(Store::JetStream);
            }
        }
    )*};
}

mod delivery;
mod devices;
mod inputs;
mod pois;
mod silence;
mod sites;
mod streets;
mod visits;
mod webhooks;
