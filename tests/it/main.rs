//! Tests that drive the real binary. They are one target because linking is slow.

mod backtest;
mod brokers;
#[cfg(feature = "cluster")]
mod cluster;
mod convert;
mod design;
mod durability;
mod replay;
mod simulate;
mod solve;
mod support;
