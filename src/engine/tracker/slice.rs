//! A bound on how much long work is done before fixes get their turn again.

/// A step looks at one pair or one device, so a slice takes about a
/// millisecond at most.
const STEPS: u32 = 4096;

pub(super) struct Slice {
    steps_left: u32,
}

impl Slice {
    pub fn new() -> Self {
        Self { steps_left: STEPS }
    }

    /// Says whether there was a step left to take.
    pub fn take_step(&mut self) -> bool {
        let any_left = self.steps_left > 0;
        self.steps_left = self.steps_left.saturating_sub(1);
        any_left
    }

    /// Accounts for work that cannot be cut short.
    pub fn take_steps(&mut self, steps: usize) {
        let steps = u32::try_from(steps).unwrap_or(u32::MAX);
        self.steps_left = self.steps_left.saturating_sub(steps);
    }
}
