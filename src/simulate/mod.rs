//! A synthetic city with a daily rhythm.
