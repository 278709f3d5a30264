//! The world's time, as a task on one machine can read it.

use tokio::time::Instant;

use crate::model::{Span, Time};

#[derive(Clone, Copy)]
pub struct TrueTime {
    pub boot: Time,
    pub boot_instant: Instant,
}

impl TrueTime {
    pub fn now(&self) -> Time {
        self.boot + Span::from_micros(self.boot_instant.elapsed().as_micros() as i64)
    }
}
