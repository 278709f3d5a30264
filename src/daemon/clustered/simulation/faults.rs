//! What can befall a cluster.

use super::streams::Weather;
use crate::model::Span;
use crate::store::jetstream::server::Stream;

pub const MACHINES: usize = 3;

#[derive(Clone, Debug)]
pub enum Fault {
    Kill(usize, Span),
    Stop(usize, Span),
    Pause(usize, Span),
    CutOff(usize, Span),
    /// It stays wrong across restarts.
    ClockError(usize, Span),
    NatsRestart(Span),
    Storm(Weather, Span),
    BrokerAway(Span),
    /// Removes the POI of the API, and perhaps makes it again.
    Edit {
        makes_anew: bool,
    },
    /// Gives the machines the next settings, this long apart.
    Reload(Span),
    /// NATS comes back with these streams as they were this long ago, or without them.
    Loss(Vec<(Stream, Option<Span>)>),
}

fn seconds(random: &mut fastrand::Rng, most: i64) -> Span {
    Span::from_micros(random.i64(0..=most * 1000) * 1000)
}

impl Fault {
    pub fn any(random: &mut fastrand::Rng, may_reload: bool) -> Self {
        let machine = random.usize(..MACHINES);
        let time = seconds(random, 9);
        match random.u8(..14) {
            0 | 1 => Self::Kill(machine, time),
            2 => Self::Stop(machine, time),
            3 => Self::Pause(machine, time),
            4 => Self::Pause(machine, seconds(random, 20)),
            5 => Self::CutOff(machine, time),
            6 => {
                let errors = [0, -2, -10, 15, 8 * 24 * 60];
                Self::ClockError(
                    machine,
                    Span::from_mins(errors[random.usize(..errors.len())]),
                )
            }
            7 => Self::NatsRestart(time),
            8 | 9 => {
                let weather = Weather {
                    longest_delay_ms: 1 << random.u8(2..8),
                    failures: 0.1 * random.f64().powi(2),
                };
                Self::Storm(weather, time)
            }
            10 => Self::BrokerAway(seconds(random, 20)),
            11 if may_reload => Self::Reload(seconds(random, 2)),
            _ => Self::Edit {
                makes_anew: random.u8(..4) > 0,
            },
        }
    }

    pub fn loss(random: &mut fastrand::Rng) -> Self {
        let all = [Stream::Leases, Stream::State, Stream::Events, Stream::Fixes];
        let one = all[random.usize(..all.len())];
        Self::Loss(match random.u8(..4) {
            0 => all.map(|stream| (stream, None)).into(),
            1 => all.map(|stream| (stream, Some(seconds(random, 8)))).into(),
            2 => vec![(one, Some(seconds(random, 8)))],
            _ => vec![(Stream::OF_DATA[random.usize(..3)], None)],
        })
    }
}
