//! What is wrong with a setting, and which key it is.

use std::fmt::Display;

use super::key_path::KeyPath;
use super::value::ValueError;
use crate::engine::within;
use crate::formats::fields::text::escaped;

/// A wrong setting. The message gives the key and the remedy, but not the file
/// or the variable in which the key is set.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct SettingError {
    /// The key at fault or, if that is not known, the table that holds it.
    pub(super) path: KeyPath,
    problem: Box<Problem>,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("{key}: {cause}")]
    Value { key: String, cause: ValueError },
    #[error("unknown key {key:?}: did you mean {nearest:?}?")]
    Misspelt { key: String, nearest: String },
    #[error("unknown key {key:?}: remove it")]
    Unknown { key: String },
    #[error(
        "{key:?} is in the wrong place: move it to the top of the file, above the first section"
    )]
    Misplaced { key: String },
    /// The value has the right type but breaks a rule, which this states.
    #[error("{0}")]
    Invalid(String),
    // A list's cells can hold anything, and many causes repeat them.
    #[error("{}", escaped(&format!("{poi}: {cause}")))]
    InPoi { poi: String, cause: Box<Problem> },
}

impl SettingError {
    fn new(path: KeyPath, problem: Problem) -> Self {
        Self {
            path,
            problem: Box::new(problem),
        }
    }

    /// A value that cannot be read as its type.
    pub(super) fn value(path: KeyPath, cause: ValueError) -> Self {
        let key = path.to_string();
        Self::new(path, Problem::Value { key, cause })
    }

    pub(super) fn unknown(path: KeyPath, nearest: Option<&str>) -> Self {
        let key = path.to_string();
        let problem = match nearest.map(str::to_owned) {
            Some(nearest) => Problem::Misspelt { key, nearest },
            None => Problem::Unknown { key },
        };
        Self::new(path, problem)
    }

    /// A key of the top level that stands in a section.
    pub(super) fn misplaced(path: KeyPath) -> Self {
        let key = path.to_string();
        Self::new(path, Problem::Misplaced { key })
    }

    /// A value that breaks a rule. The message names the key itself.
    pub(super) fn invalid(path: impl Into<KeyPath>, message: impl Display) -> Self {
        Self::new(path.into(), Problem::Invalid(message.to_string()))
    }

    /// A broken rule of which the key is not known.
    pub(super) fn without_key(message: impl Display) -> Self {
        Self::invalid(KeyPath::default(), message)
    }

    /// A broken rule of which only the section is known.
    pub(super) fn in_section(section: &str, message: impl Display) -> Self {
        Self::invalid(section, format_args!("[{section}] {message}"))
    }

    /// Turns an error in a POI's own keys into one in the settings, where
    /// `path` leads to it.
    pub(super) fn in_poi(self, poi: String, path: KeyPath) -> Self {
        let cause = self.problem;
        Self::new(path, Problem::InPoi { poi, cause })
    }
}

pub(super) fn check_range(key: &str, value: f64, min: f64, max: f64) -> Result<(), SettingError> {
    within(key, value, min, max).map_err(|error| SettingError::invalid(key, error))
}
