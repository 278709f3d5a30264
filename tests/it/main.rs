//! Tests that drive the real binary. They are one target because linking is slow.

mod api;
mod backtest;
mod behaviour;
mod brokers;
#[cfg(feature = "cluster")]
mod cluster;
mod convert;
mod deploy;
mod design;
mod design_site;
mod discover;
mod durability;
mod integration;
mod layout;
mod map;
mod monitoring;
mod reload;
mod replay;
mod simulate;
mod solve;
mod streets;
mod support;
