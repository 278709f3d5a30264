//! Everything that waits: MQTT, the store, HTTP, metrics and the cluster.
