//! Counts in, cells out.
