//! Studies as a table, a Feature and a figure.

use serde_json::{Map, Value, json};

use super::comparison::{Comparison, ScoredShape, ShapeKind};
use crate::formats::output::feature::{Feature, rounded};
use crate::formats::output::plot::{Figure, Panel};
use crate::model::{Fence, Source};
use crate::solver::{Scores, Tracks};

impl ShapeKind {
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

pub fn tables(comparisons: &[Comparison]) -> String {
    Vec::from_iter(comparisons.iter().map(table)).join("\n")
}

fn table(comparison: &Comparison) -> String {
    let size =
        |tracks: &Tracks| format!("{} users, {} fixes", tracks.users().len(), tracks.fixes());
    let mut lines =
        Vec::from_iter(Some(comparison.setup.label()).filter(|label| !label.is_empty()));
    lines.extend(
        comparison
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
        format!("train: {}", size(&comparison.train)),
        comparison
            .test
            .as_ref()
            .map(|test| format!("test: {}", size(test))),
    );
    let heading = || "UCR    UPCR (std)".to_owned();
    row(
        "shape",
        "area_m2",
        heading(),
        comparison.test.as_ref().map(|_| heading()),
    );
    for entry in &comparison.entries {
        let text = |scores: Scores| {
            format!(
                "{:.3}  {:.3} ({:.3})",
                scores.ucr, scores.upcr, scores.upcr_std
            )
        };
        row(
            entry.kind.name(),
            &format!("{:.0}", entry.shape.area_m2()),
            text(entry.train),
            entry.test.map(text),
        );
    }
    if let Some(learned) = comparison.fence.source.learned() {
        lines.push(format!(
            "cells: energy {:.1}, proven within {:.2}% of the best",
            learned.energy,
            100.0 * learned.gap
        ));
    }
    lines.join("\n") + "\n"
}

pub fn feature(comparison: &Comparison) -> Feature {
    let entry = comparison.entry(comparison.kind);
    let mut feature = match entry.circle {
        None => Feature::from(&comparison.fence),
        Some(circle) => {
            // A circle is learned too, but has no energy or gap.
            let plain = Fence {
                shape: entry.shape.clone(),
                source: Source::Fixed,
                ..comparison.fence.clone()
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
    let scores = comparison
        .entries
        .iter()
        .map(|entry| (entry.kind.name().to_owned(), scores(entry)));
    feature.set("shape", comparison.kind.name());
    feature.set("users", comparison.train.users().len());
    feature.set("scores", Map::from_iter(scores));
    if !comparison.setup.swept.is_empty() {
        feature.id = format!("{}: {}", feature.id, comparison.setup.label())
            .as_str()
            .into();
        feature.set("settings", Map::from_iter(comparison.setup.swept.clone()));
    }
    feature
}

fn scores(entry: &ScoredShape) -> Value {
    let of = |scores: Scores| json!({"ucr": rounded(scores.ucr, 4), "upcr": rounded(scores.upcr, 4), "upcr_std": rounded(scores.upcr_std, 4)});
    json!({"area_m2": rounded(entry.shape.area_m2(), 1), "train": of(entry.train), "test": entry.test.map(of)})
}

/// There must be a study.
pub fn figure<'a>(comparisons: &'a [Comparison], columns: usize) -> Figure<'a> {
    let panel = |comparison: &'a Comparison| {
        let (fence, rival) = (
            comparison.entry(comparison.kind),
            comparison.entry(comparison.kind.rival()),
        );
        let upcr = |entry: &ScoredShape| entry.test.unwrap_or(entry.train).upcr;
        let names = if comparison.kind == ShapeKind::Cells {
            ["fence", "circle"]
        } else {
            ["circle", "fence"]
        };
        let data = if comparison.test.is_some() {
            "test"
        } else {
            "training"
        };
        Panel {
            title: Some(comparison.setup.label())
                .filter(|label| !label.is_empty())
                .unwrap_or(comparison.fence.poi.to_string()),
            note: format!(
                "UPCR on {data} data: {} {:.2}, {} {:.2}",
                names[0],
                upcr(fence),
                names[1],
                upcr(rival)
            ),
            grid: &comparison.setup.grid,
            counts: comparison.counts.view(),
            allowed: comparison.allowed.as_ref(),
            shapes: [&fence.shape, &rival.shape],
        }
    };
    let kind = comparisons[0].kind;
    Figure {
        panels: comparisons.iter().map(panel).collect(),
        columns,
        captions: [kind.caption(), kind.rival().caption()],
    }
}
