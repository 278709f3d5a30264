//! Studies as a table, a Feature and a figure.

use serde_json::{Map, Value, json};

use super::study::{Entry, Form, Study};
use crate::formats::output::feature::{Feature, rounded};
use crate::formats::output::plot::{Figure, Panel};
use crate::model::{Fence, Source};
use crate::solver::{Scores, Tracks};

impl Form {
    /// As `--shape` spells it.
    fn name(self) -> &'static str {
        ["cells", "equal-circle", "circle", "cover-circle"][self as usize]
    }

    fn caption(self) -> &'static str {
        [
            "fence",
            "best circle of equal area",
            "original circle",
            "cover-oriented circle",
        ][self as usize]
    }

    /// What it is drawn beside.
    fn rival(self) -> Self {
        if self == Self::Cells {
            Self::EqualCircle
        } else {
            Self::Cells
        }
    }
}

pub fn tables(studies: &[Study]) -> String {
    Vec::from_iter(studies.iter().map(table)).join("\n")
}

fn table(study: &Study) -> String {
    let size =
        |tracks: &Tracks| format!("{} users, {} fixes", tracks.users().len(), tracks.fixes());
    let mut lines = Vec::from_iter(Some(study.setup.label()).filter(|label| !label.is_empty()));
    lines.extend(
        study
            .warning
            .iter()
            .map(|warning| format!("warning: {warning}")),
    );
    let mut row = |name: &str, area: &str, train: String, test: Option<String>| {
        lines.push(
            format!(
                "{name:<13}{area:>11}   {train:<36}{}",
                test.unwrap_or_default()
            )
            .trim_end()
            .to_owned(),
        );
    };
    row(
        "",
        "",
        format!("train: {}", size(&study.train)),
        study
            .test
            .as_ref()
            .map(|test| format!("test: {}", size(test))),
    );
    let heading = || "UCR    UPCR (std)".to_owned();
    row(
        "shape",
        "area_m2",
        heading(),
        study.test.as_ref().map(|_| heading()),
    );
    for entry in &study.entries {
        let text = |scores: Scores| {
            format!(
                "{:.3}  {:.3} ({:.3})",
                scores.ucr, scores.upcr, scores.upcr_std
            )
        };
        row(
            entry.form.name(),
            &format!("{:.0}", entry.shape.area_m2()),
            text(entry.train),
            entry.test.map(text),
        );
    }
    if let Some(learned) = study.fence.source.learned() {
        lines.push(format!(
            "cells: energy {:.1}, proven within {:.2}% of the best",
            learned.energy,
            100.0 * learned.gap
        ));
    }
    lines.join("\n") + "\n"
}

pub fn feature(study: &Study) -> Feature {
    let entry = study.entry(study.form);
    let mut feature = match entry.circle {
        None => Feature::from(&study.fence),
        Some(circle) => {
            // A circle is learned too, but has no energy or gap.
            let plain = Fence {
                shape: entry.shape.clone(),
                source: Source::Fixed,
                ..study.fence.clone()
            };
            let mut feature = Feature::from(&plain);
            let (lat, lon) = (rounded(circle.centre.lat, 7), rounded(circle.centre.lon, 7));
            feature.set("source", "learned");
            feature.set(
                "circle",
                json!({"lat": lat, "lon": lon, "radius_m": rounded(circle.radius.0, 2)}),
            );
            feature
        }
    };
    let scores = study
        .entries
        .iter()
        .map(|entry| (entry.form.name().to_owned(), scores(entry)));
    feature.set("shape", study.form.name());
    feature.set("users", study.train.users().len());
    feature.set("scores", Map::from_iter(scores));
    if !study.setup.swept.is_empty() {
        feature.id = format!("{}: {}", feature.id, study.setup.label())
            .as_str()
            .into();
        feature.set("settings", Map::from_iter(study.setup.swept.clone()));
    }
    feature
}

fn scores(entry: &Entry) -> Value {
    let of = |scores: Scores| json!({"ucr": rounded(scores.ucr, 4), "upcr": rounded(scores.upcr, 4), "upcr_std": rounded(scores.upcr_std, 4)});
    json!({"area_m2": rounded(entry.shape.area_m2(), 1), "train": of(entry.train), "test": entry.test.map(of)})
}

/// There must be a study.
pub fn figure<'a>(studies: &'a [Study], columns: usize) -> Figure<'a> {
    let panel = |study: &'a Study| {
        let (fence, rival) = (study.entry(study.form), study.entry(study.form.rival()));
        let upcr = |entry: &Entry| entry.test.unwrap_or(entry.train).upcr;
        let names = if study.form == Form::Cells {
            ["fence", "circle"]
        } else {
            ["circle", "fence"]
        };
        let data = if study.test.is_some() {
            "test"
        } else {
            "training"
        };
        Panel {
            title: Some(study.setup.label())
                .filter(|label| !label.is_empty())
                .unwrap_or(study.fence.poi.to_string()),
            note: format!(
                "UPCR on {data} data: {} {:.2}, {} {:.2}",
                names[0],
                upcr(fence),
                names[1],
                upcr(rival)
            ),
            grid: &study.setup.grid,
            counts: study.counts.view(),
            allowed: study.allowed.as_ref(),
            shapes: [&fence.shape, &rival.shape],
        }
    };
    let form = studies[0].form;
    Figure {
        panels: studies.iter().map(panel).collect(),
        columns,
        captions: [form.caption(), form.rival().caption()],
    }
}
