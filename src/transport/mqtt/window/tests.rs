use super::*;

const QUOTA: Reason = Reason(0x97);
const NOT_AUTHORISED: Reason = Reason(0x87);

/// One message on each topic, numbered from 1.
fn filled(topics: &[&str]) -> Window {
    let mut window = Window::new(Some(Suspicion::default()));
    for (number, topic) in (1..).zip(topics) {
        let message = Message {
            topic: (*topic).to_owned(),
            payload: "x".repeat(if topic.starts_with("large") { 2000 } else { 1 }),
            retain: true,
        };
        window.push(Some(number), message.into());
    }
    window
}

/// The ids of what goes out now, and zero for what is refused unsent.
fn send(window: &mut Window, limit: usize) -> Vec<u16> {
    let steps = std::iter::from_fn(|| window.is_ready(limit).then(|| window.step(5000))?);
    let id = |step| match step {
        Step::Send(id, _) => Some(id),
        Step::Refuse(_) => Some(0),
        Step::Skip => None,
    };
    steps.filter_map(id).collect()
}

fn hang_up(window: &mut Window) -> Option<u64> {
    let refusal = window.hung_up(None);
    window.restart(None);
    refusal?.number
}

#[test]
fn answers_out_of_order_and_across_the_wrap_of_ids_count_only_without_gaps() {
    let mut window = Window {
        front_id: IDS - 2,
        ..filled(&["a"; 4])
    };
    assert_eq!(send(&mut window, 3), [65534, 65535, 1]);
    for (id, acknowledged) in [(1, 0), (2, 0), (65534, 1), (65534, 1), (65535, 3)] {
        window.answer(id, Reason::SUCCESS);
        assert_eq!(window.acknowledged, acknowledged);
    }
    assert_eq!(send(&mut window, 3), [2]);
}

#[test]
fn a_message_over_a_quota_is_tried_alone_and_then_all_after_it_go_again() {
    let mut window = filled(&["a", "b", "c"]);
    assert_eq!(send(&mut window, 2), [1, 2]);
    assert!(matches!(window.answer(1, QUOTA), Answer::Deferred(_)));
    assert!(!window.is_stuck());
    window.answer(2, Reason::SUCCESS);
    assert!(window.is_stuck() && window.acknowledged == 0 && send(&mut window, 9).is_empty());
    window.rewind();
    assert_eq!(send(&mut window, 9), [1]);
    window.answer(1, Reason::SUCCESS);
    assert_eq!(send(&mut window, 9), [2, 3]);
}

#[test]
fn a_refused_message_takes_the_rest_of_its_topic_with_it() {
    let mut window = filled(&["secret", "open", "secret", "open"]);
    assert_eq!(send(&mut window, 1), [1]);
    assert!(matches!(
        window.answer(1, NOT_AUTHORISED),
        Answer::Refused(_)
    ));
    assert_eq!(send(&mut window, 9), [2, 4]);
}

#[test]
fn the_message_that_a_broker_hangs_up_on_is_found_and_those_like_it_are_not_sent() {
    let mut window = filled(&["a", "van 1", "b", "van 2", "c"]);
    for _ in 0..2 {
        assert_eq!(send(&mut window, 9), [1, 2, 3, 4, 5]);
        assert_eq!(hang_up(&mut window), None);
    }
    assert_eq!(send(&mut window, 9), [1]);
    window.answer(1, Reason::SUCCESS);
    for expected in [None, None, Some(2)] {
        assert_eq!(send(&mut window, 9), [2]);
        assert_eq!(hang_up(&mut window), expected);
    }
    assert_eq!(send(&mut window, 9), [3]);
    window.answer(3, Reason::SUCCESS);
    assert_eq!(send(&mut window, 9), [0, 5]);
    // From now on, one hang-up is enough.
    assert_eq!(hang_up(&mut window), Some(5));
}

#[test]
fn a_message_is_given_up_when_later_ones_are_answered_and_it_is_not() {
    let mut window = filled(&["lost", "b", "slow"]);
    send(&mut window, 9);
    assert_eq!(window.overtaken(), None);
    window.answer(2, Reason::SUCCESS);
    assert_eq!(window.refuse_overtaken(2).unwrap().number, Some(1));
    assert_eq!((window.refuse_overtaken(2), window.acknowledged), (None, 2));
}

#[test]
fn a_hang_up_for_another_cause_says_nothing_about_sizes() {
    let mut window = filled(&["large one", "large"]);
    for _ in 0..FAILURES_AS_PROOF {
        assert_eq!(send(&mut window, 1), [1]);
        hang_up(&mut window);
    }
    assert_eq!(send(&mut window, 9), [2]);
}
