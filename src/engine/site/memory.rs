//! How fast a site forgets.

use crate::model::Span;

/// Old stops fade exponentially, but only as newer ones arrive. So a yard that
/// has hundreds a day forgets by the clock, while a customer who has one a week
/// forgets by the number of calls.
#[derive(Clone, Copy)]
pub struct Memory {
    /// A stop fades to 1/e once this long has passed,
    pub span: Span,
    /// and this many newer stops have come.
    stops: f64,
}

impl Memory {
    /// For a site's outline. With the default window its span is a week, so
    /// that no day of the week is forgotten.
    pub fn shape(window: Span) -> Self {
        Self {
            span: window.times(1.0 / 12.0).max(Span::from_micros(1)),
            stops: 40.0,
        }
    }

    /// For choosing which cluster of stops is the site. It is short, to follow a
    /// move, but with the default window it outlasts a weekend.
    pub(super) fn choice(window: Span) -> Self {
        Self {
            span: window.times(1.0 / 30.0).max(Span::from_micros(1)),
            stops: 3.0,
        }
    }

    /// How much older stops fade when so many stops come after this gap, as the
    /// negative logarithm of the share that is kept.
    pub(super) fn fading(self, gap: Span, stops: f32) -> f64 {
        let by_time = gap.seconds() / self.span.seconds();
        by_time.min(f64::from(stops) / self.stops)
    }

    /// The share that is kept after this long, by the clock alone.
    pub fn share_after(self, age: Span) -> f64 {
        (-age.seconds().max(0.0) / self.span.seconds()).exp()
    }
}
