//! The devices that a POI is for.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::{DeviceId, MAX_ID_BYTES};

const MAX_PATTERNS: usize = 10_000;
/// Each of these is tried on every fix near the POI. Whole ids are looked up.
const MAX_WILDCARDS: usize = 100;

/// Ids in which `*` stands for any text. The default admits every device.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct DevicePatterns(Option<Arc<Patterns>>);

#[derive(Debug, PartialEq, Serialize)]
struct Patterns {
    ids: BTreeSet<DeviceId>,
    wildcards: BTreeSet<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum PatternsError {
    #[error("devices has {0} patterns: keep at most {MAX_PATTERNS}, by using *")]
    TooMany(usize),
    #[error("devices has {0} patterns with *: keep at most {MAX_WILDCARDS}")]
    TooManyWildcards(usize),
    #[error("a pattern in devices is empty or too long: use 1 to {MAX_ID_BYTES} bytes")]
    Length,
}

impl DevicePatterns {
    /// An empty list admits no device.
    pub fn new(patterns: &[String]) -> Result<Self, PatternsError> {
        if patterns.len() > MAX_PATTERNS {
            return Err(PatternsError::TooMany(patterns.len()));
        }
        let mut ids = BTreeSet::new();
        let mut wildcards = BTreeSet::new();
        for pattern in patterns {
            if !(1..=MAX_ID_BYTES).contains(&pattern.len()) {
                return Err(PatternsError::Length);
            }
            match pattern.contains('*') {
                true => wildcards.insert(pattern.clone()),
                false => ids.insert(pattern.as_str().into()),
            };
        }
        if wildcards.len() > MAX_WILDCARDS {
            return Err(PatternsError::TooManyWildcards(wildcards.len()));
        }
        Ok(Self(Some(Arc::new(Patterns { ids, wildcards }))))
    }

    #[inline]
    pub fn admit(&self, id: &str) -> bool {
        let Some(patterns) = &self.0 else {
            return true;
        };
        let mut wildcards = patterns.wildcards.iter();
        patterns.ids.contains(id) || wildcards.any(|pattern| fits(pattern, id))
    }
}

/// Taking each part at its first place is enough, so nothing is tried twice.
fn fits(pattern: &str, id: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = parts.next().and_then(|start| id.strip_prefix(start)) else {
        return false;
    };
    let end = parts.next_back().unwrap_or_default();
    for part in parts {
        match rest.split_once(part) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    rest.ends_with(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(patterns: &[&str]) -> Result<DevicePatterns, PatternsError> {
        DevicePatterns::new(&Vec::from_iter(patterns.iter().map(|it| it.to_string())))
    }

    #[test]
    fn a_star_is_any_text_and_all_else_is_itself() {
        let patterns = of(&["van*", "*/phone", "ab*ba", "x*1*2", "bus.?"]).unwrap();
        for id in [
            "van",
            "van/7",
            "zoë/phone",
            "abba",
            "x-1-2",
            "x212",
            "bus.?",
        ] {
            assert!(patterns.admit(id), "{id}");
        }
        for id in ["Van1", "a van", "phone", "aba", "x21", "bus.1"] {
            assert!(!patterns.admit(id), "{id}");
        }
        assert!(DevicePatterns::default().admit("any") && !of(&[]).unwrap().admit("any"));
        assert_eq!(of(&[""]), Err(PatternsError::Length));
    }
}
