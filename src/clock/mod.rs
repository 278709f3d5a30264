//! The daemon's clock.

mod alarm;
mod steady;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;
use std::time::Instant;

pub use self::alarm::Alarm;
pub use self::steady::{Hardware, SteadyClock};
use crate::model::{Span, Time};

static CLOCK: LazyLock<SteadyClock> =
    LazyLock::new(|| SteadyClock::new(Box::new(ThisMachine(Instant::now()))));

#[cfg(test)]
thread_local! {
    /// The clock of the simulated node that this thread is running.
    pub static SIMULATED: std::cell::RefCell<Option<std::sync::Arc<SteadyClock>>> =
        const { std::cell::RefCell::new(None) };
}

pub fn now() -> Time {
    with(SteadyClock::now)
}

pub fn with<T>(action: impl FnOnce(&SteadyClock) -> T) -> T {
    #[cfg(test)]
    if let Some(clock) = SIMULATED.with_borrow(Clone::clone) {
        return action(&clock);
    }
    action(&CLOCK)
}

struct ThisMachine(Instant);

impl Hardware for ThisMachine {
    fn elapsed(&self) -> Span {
        Span::from_micros(self.0.elapsed().as_micros() as i64)
    }

    fn system_time(&self) -> Time {
        jiff::Timestamp::now().into()
    }
}
