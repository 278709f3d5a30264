//! Reading a message that came by HTTP, where the request says what format it has.

use std::sync::LazyLock;

use super::input::{Format, Input};
use super::reader::InputReader;

/// How to read a posted message, and what stands in the place of its topic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Posting {
    /// As if it had been published on the topic.
    Published,
    /// In this format, which may name the device by the topic.
    OnTopic(Format),
    /// In this format. The topic is the id of the device, for where the message has none.
    OfDevice(Format),
}

const PRESETS: [Format; 15] = [
    Format::Generic,
    Format::Owntracks,
    Format::Hfp,
    Format::Traccar,
    Format::Flespi,
    Format::Teltonika,
    Format::Gpsd,
    Format::Homeassistant,
    Format::Mds,
    Format::Geojson,
    Format::Teslamate,
    Format::Ovms,
    Format::Meshtastic,
    Format::Nmea,
    Format::GtfsRealtime,
];

static READERS: LazyLock<Vec<(Posting, InputReader)>> = LazyLock::new(|| {
    let mut readers = Vec::new();
    for format in PRESETS {
        let input = Input {
            format,
            ..Input::default()
        };
        let on_topic = InputReader::new(&input).map(|reader| (Posting::OnTopic(format), reader));
        let of_device =
            InputReader::of_device(&input).map(|reader| (Posting::OfDevice(format), reader));
        readers.extend(on_topic.into_iter().chain(of_device));
    }
    readers
});

impl Posting {
    /// `None` where only an `[[inputs]]` entry can say how to read it.
    pub(super) fn reader(self) -> Option<&'static InputReader> {
        let found = READERS.iter().find(|(posting, _)| *posting == self);
        found.map(|(_, reader)| reader)
    }
}
