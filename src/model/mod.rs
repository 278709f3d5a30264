//! The types that all other modules share: positions, times, grids, shapes,
//! fixes, fences and events. Nothing here does I/O.

mod antimeridian;
mod borders;
mod cells;
mod circle;
mod corridor;
mod drawing;
mod event;
mod fence;
mod fix;
mod grid;
mod ids;
mod linger;
mod outline;
mod position;
mod problem;
mod repair;
mod schedule;
mod shape;
mod site;
mod stop_rule;
mod time;
mod union;
mod validity;

pub use antimeridian::boxes;
pub use borders::Borders;
pub use cells::CellSet;
pub use circle::Circle;
pub use drawing::{Drawing, MAX_VERTICES, ShapeError};
pub use event::{Event, EventId, EventKind, Reason};
pub use fence::{Coverage, Fence, FenceVersion, Learned, Source, Timetable};
pub use fix::{Fix, FixBatch, Reading, Rejected, Rejection};
pub use grid::{Cell, Grid, GridError};
pub use ids::{DeviceId, MAX_ID_BYTES, PoiId, stable_hash};
pub use linger::Linger;
pub use position::{METRES_A_DEGREE, Metres, Position};
pub use problem::{Border, Problem, Qubo, Terms, TermsError, Walls};
pub use schedule::{Schedule, ScheduleError, Slot, SlotName};
pub use shape::Shape;
pub use site::{Arrivals, SiteReport};
pub use stop_rule::StopRule;
pub use time::{ParseSpanError, ParseTimeError, Span, SpanOrOff, Time};
