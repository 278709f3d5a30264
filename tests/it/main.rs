//! Tests that drive the real binary. They are one target because linking is slow.

mod brokers;
mod convert;
mod replay;
mod simulate;
mod support;
