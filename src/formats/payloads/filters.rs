//! How topic filters relate to each other. A filter may begin `$share/GROUP/`.

use super::topic::unshared;

fn levels(filter: &str) -> Vec<&str> {
    unshared(filter).unwrap_or(filter).split('/').collect()
}

/// A leading wildcard does not match topics such as `$SYS/…`.
fn is_hidden_from(topic: &[&str], filter: &[&str]) -> bool {
    matches!((filter, topic), (["+" | "#", ..], [first, ..]) if first.starts_with('$'))
}

/// Whether any topic matches both.
pub fn filters_overlap(one: &str, other: &str) -> bool {
    let one = levels(one);
    let other = levels(other);
    if is_hidden_from(&one, &other) || is_hidden_from(&other, &one) {
        return false;
    }
    let mut rest = (&one[..], &other[..]);
    loop {
        rest = match rest {
            (["#"], _) | (_, ["#"]) | ([], []) => return true,
            ([a, one @ ..], [b, other @ ..]) if a == b || *a == "+" || *b == "+" => (one, other),
            _ => return false,
        };
    }
}

/// Whether every topic that matches `narrow` also matches `wide`.
fn covers(wide: &str, narrow: &str) -> bool {
    let wide = levels(wide);
    let narrow = levels(narrow);
    if is_hidden_from(&narrow, &wide) {
        return false;
    }
    let mut rest = (&wide[..], &narrow[..]);
    loop {
        rest = match rest {
            (["#"], _) | ([], []) => return true,
            (_, ["#"]) => return false,
            ([a, wide @ ..], [b, narrow @ ..]) if a == b || *a == "+" => (wide, narrow),
            _ => return false,
        };
    }
}

/// Leaves out the filters that another one covers, since some brokers send a
/// message once for each subscription that matches it.
pub fn widest_filters(filters: &[String]) -> Vec<String> {
    let mut widest: Vec<String> = Vec::new();
    for filter in filters {
        if !widest.iter().any(|kept| covers(kept, filter)) {
            widest.retain(|kept| !covers(filter, kept));
            widest.push(filter.clone());
        }
    }
    widest
}

#[cfg(test)]
mod tests {
    use super::super::topic_matches;
    use super::*;

    /// Every path of one to three of these levels.
    fn paths(levels: &[&str]) -> Vec<String> {
        let mut paths: Vec<String> = levels.iter().map(|level| (*level).to_owned()).collect();
        for length in 1..3 {
            let stems = paths
                .iter()
                .filter(|path| path.split('/').count() == length && !path.ends_with('#'));
            let longer: Vec<String> = stems
                .flat_map(|stem| levels.iter().map(move |level| format!("{stem}/{level}")))
                .collect();
            paths.extend(longer);
        }
        paths
    }

    #[test]
    fn they_agree_with_trying_every_topic() {
        let mut topics = paths(&["a", "$s", "z"]);
        topics.extend(topics.clone().iter().map(|topic| format!("{topic}/z")));
        let filters = paths(&["a", "$s", "+", "#"]);
        for one in &filters {
            for other in &filters {
                let mut of_other = topics.iter().filter(|topic| topic_matches(other, topic));
                let is_of_one = |topic: &String| topic_matches(one, topic);
                assert_eq!(
                    filters_overlap(one, other),
                    of_other.clone().any(is_of_one),
                    "{one} {other}"
                );
                assert!(
                    !covers(one, other) || of_other.all(is_of_one),
                    "{one} {other}"
                );
            }
        }
    }

    #[test]
    fn only_the_widest_are_subscribed_to() {
        let filters = ["gps/vans/#", "$share/g/gps/#", "gps/+", "a/+/x", "a/b/+"].map(String::from);
        assert_eq!(
            widest_filters(&filters),
            ["$share/g/gps/#", "a/+/x", "a/b/+"]
        );
    }
}
