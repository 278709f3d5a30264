//! Letting fixes gather between sends, where each send has a cost of its own.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

/// After a send with this many fixes, more are surely waiting.
const CROWDED: usize = 1000;
/// How long nothing gathers, once gathering has been seen to hold the source up.
const HURRY: Duration = Duration::from_secs(1);

pub(super) struct Gathering {
    time: Duration,
    hurry_until: Instant,
}

impl Gathering {
    pub fn new(time: Duration) -> Self {
        Self {
            time,
            hurry_until: Instant::now(),
        }
    }

    /// Call it after each send, with how many that had.
    pub async fn wait<T>(&mut self, sent: usize, waiting: &mpsc::Receiver<T>) {
        if self.time.is_zero() || sent >= CROWDED {
            return;
        }
        let began = Instant::now();
        if began < self.hurry_until {
            return;
        }
        sleep(self.time / 2).await;
        let halfway = waiting.len();
        sleep_until(began + self.time).await;
        // Messages that came at once and then stopped have filled the broker's
        // window. It sends no more until they are acknowledged.
        if halfway > 0 && waiting.len() == halfway {
            self.hurry_until = Instant::now() + HURRY;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND: Duration = Duration::from_millis(20);

    async fn time_of_wait(gathering: &mut Gathering, waiting: &mpsc::Receiver<()>) -> Duration {
        let began = Instant::now();
        gathering.wait(32, waiting).await;
        began.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn a_steady_flow_gathers_and_a_full_window_does_not() {
        let (sender, waiting) = mpsc::channel(64);
        let mut gathering = Gathering::new(ROUND);
        let flow = tokio::spawn(async move {
            while sender.send(()).await.is_ok() {
                sleep(ROUND / 5).await;
            }
        });
        for _ in 0..3 {
            assert_eq!(time_of_wait(&mut gathering, &waiting).await, ROUND);
        }
        flow.abort();
        assert_eq!(time_of_wait(&mut gathering, &waiting).await, ROUND);
        assert_eq!(time_of_wait(&mut gathering, &waiting).await, Duration::ZERO);
    }
}
