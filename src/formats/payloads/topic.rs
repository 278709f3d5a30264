//! Topic filters.

/// Whether a subscription to `filter`, which may begin `$share/GROUP/`,
/// receives `topic`.
pub fn topic_matches(filter: &str, topic: &str) -> bool {
    unshared(filter).is_some_and(|filter| matches_plain(filter, topic))
}

/// The filter without any `$share/GROUP/`. `None` if the group is not valid.
pub(super) fn unshared(filter: &str) -> Option<&str> {
    let Some(shared) = filter.strip_prefix("$share/") else {
        return Some(filter);
    };
    let (group, filter) = shared.split_once('/')?;
    if group.is_empty() || group.contains(['+', '#']) {
        return None;
    }
    Some(filter)
}

/// Matches a filter that is not shared, byte by byte.
#[inline]
pub(super) fn matches_plain(filter: &str, topic: &str) -> bool {
    let mut filter = filter.as_bytes();
    let mut topic = topic.as_bytes();
    // A leading wildcard does not match topics such as `$SYS/…`.
    if matches!((filter, topic), ([b'+' | b'#', ..], [b'$', ..])) {
        return false;
    }
    loop {
        match (filter, topic) {
            // `a/#` also matches `a` itself.
            ([b'#'], _) | (b"" | b"/#", []) => return true,
            ([b'+', filter_rest @ ..], _) => {
                let level_length = topic.iter().take_while(|byte| **byte != b'/').count();
                filter = filter_rest;
                topic = &topic[level_length..];
            }
            ([wanted, filter_rest @ ..], [byte, topic_rest @ ..]) if wanted == byte => {
                filter = filter_rest;
                topic = topic_rest;
            }
            _ => return false,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FilterError {
    #[error("`topic` lacks a part: write a shared filter like \"$share/GROUP/gps/#\"")]
    IncompleteShare,
    #[error("`topic` is empty, too long or holds a control character: write it like \"gps/#\"")]
    NotATopic,
    #[error(
        "`topic` misplaces a wildcard: + and # each fill a whole level, and # comes last, \
         as in \"fleet/+/gps/#\""
    )]
    MisplacedWildcard,
}

/// Validates a filter, and returns it without any `$share/GROUP/`.
pub fn checked_filter(filter: &str) -> Result<&str, FilterError> {
    let filter = unshared(filter).ok_or(FilterError::IncompleteShare)?;
    let has_valid_length = (1..=usize::from(u16::MAX)).contains(&filter.len());
    if !has_valid_length || filter.contains(char::is_control) {
        return Err(FilterError::NotATopic);
    }
    let has_wildcard_beside_text = filter
        .split('/')
        .any(|level| level.len() > 1 && level.contains(['+', '#']));
    if has_wildcard_beside_text || filter.contains("#/") {
        return Err(FilterError::MisplacedWildcard);
    }
    Ok(filter)
}

/// Whether the daemon itself publishes on `topic`.
#[inline]
pub(super) fn is_own(prefix: &str, topic: &str) -> bool {
    let Some(rest) = topic.strip_prefix(prefix) else {
        return false;
    };
    let kinds = ["/events/", "/fences/", "/schedules/", "/presence/"];
    rest == "/status" || kinds.iter().any(|kind| rest.starts_with(kind))
}
