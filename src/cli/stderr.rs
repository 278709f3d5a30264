//! Remarks for the user.

use std::io::{self, Write};

/// Writes `text` and a line break to standard error. Unlike `eprintln!`, this
/// does not panic if standard error is closed.
pub(super) fn say(text: &str) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}
