//! Presents comparisons as a table, a Feature and a figure.

use serde_json::{Map, Value, json};

use super::comparison::{Comparison, ScoredShape, ShapeKind};
use crate::formats::output::feature::{Feature, rounded};
use crate::formats::output::plot::{Figure, Panel};
use crate::model::{Fence, Source};
use crate::solver::{Scores, Tracks};

impl ShapeKind {
    /// Its value for `--shape`.
    fn name(self) -> &'static str {
        match self {
            Self::Cells => "cells",
            Self::EqualCircle => "equal-circle",
            Self::Circle => "circle",
            Self::CoverCircle => "cover-circle",
        }
    }

    fn caption(self) -> &'static str {
        match self {
            Self::Cells => "fence",
            Self::EqualCircle => "best circle of equal area",
            Self::Circle => "original circle",
            Self::CoverCircle => "cover-oriented circle",
        }
    }

    fn short_caption(self) -> &'static str {
        match self {
            Self::Cells => "fence",
            _ => "circle",
        }
    }

    /// What it is drawn beside.
    fn rival(self) -> Self {
        match self {
            Self::Cells => Self::EqualCircle,
            _ => Self::Cells,
        }
    }
}

/// A table of scores for each comparison, with blank lines between them.
pub(super) fn tables(comparisons: &[Comparison]) -> String {
    let tables: Vec<String> = comparisons.iter().map(table).collect();
    tables.join("\n\n")
}

fn table(comparison: &Comparison) -> String {
    let mut lines = Vec::new();
    if let Some(label) = comparison.setup.label() {
        lines.push(label);
    }
    if let Some(warning) = &comparison.warning {
        lines.push(format!("warning: {warning}"));
    }

    let train_size = size_text("train", &comparison.train);
    let test_size = comparison.test.as_ref().map(|test| size_text("test", test));
    lines.push(row("", "", &train_size, test_size.as_deref()));
    let heading = "UCR    UPCR (std)";
    let test_heading = comparison.test.as_ref().map(|_| heading);
    lines.push(row("shape", "area_m2", heading, test_heading));

    for scored in &comparison.shapes {
        let area = format!("{:.0}", scored.shape.area_m2());
        let train = scores_text(scored.train);
        let test = scored.test.map(scores_text);
        lines.push(row(scored.kind.name(), &area, &train, test.as_deref()));
    }
    if let Some(learned) = comparison.fence.source.learned() {
        lines.push(format!(
            "cells: energy {:.1}, proven within {:.2}% of the best",
            learned.energy,
            100.0 * learned.gap
        ));
    }
    lines.join("\n")
}

fn row(name: &str, area: &str, train: &str, test: Option<&str>) -> String {
    let test = test.unwrap_or_default();
    let row = format!("{name:<13}{area:>11}   {train:<36}{test}");
    row.trim_end().to_owned()
}

fn size_text(name: &str, tracks: &Tracks) -> String {
    let users = tracks.users().len();
    format!("{name}: {users} users, {} fixes", tracks.fixes())
}

fn scores_text(scores: Scores) -> String {
    format!(
        "{:.3}  {:.3} ({:.3})",
        scores.ucr, scores.upcr, scores.upcr_std
    )
}

/// The shape that was asked for, with the scores of all the shapes.
pub(super) fn feature(comparison: &Comparison) -> Feature {
    let mut feature = plain_feature(comparison);
    let mut scores = Map::new();
    for scored in &comparison.shapes {
        let entry = json!({
            "area_m2": rounded(scored.shape.area_m2(), 1),
            "train": scores_json(scored.train),
            "test": scored.test.map(scores_json),
        });
        scores.insert(scored.kind.name().to_owned(), entry);
    }
    feature.set("shape", comparison.kind.name());
    feature.set("users", comparison.train.users().len());
    feature.set("scores", scores);
    if let Some(label) = comparison.setup.label() {
        feature.id = format!("{}: {label}", feature.id).as_str().into();
        feature.set("settings", Map::from_iter(comparison.setup.swept.clone()));
    }
    feature
}

fn plain_feature(comparison: &Comparison) -> Feature {
    let chosen = comparison.shape(comparison.kind);
    let Some(circle) = chosen.circle else {
        return Feature::from(&comparison.fence);
    };
    // A circle is learned too, but has no energy or gap. So it is written as a
    // fixed fence, whose source is then corrected.
    let fence = Fence {
        shape: chosen.shape.clone(),
        source: Source::Fixed,
        ..comparison.fence.clone()
    };
    let mut feature = Feature::from(&fence);
    feature.set("source", "learned");
    feature.set_circle(circle);
    feature
}

fn scores_json(scores: Scores) -> Value {
    json!({
        "ucr": rounded(scores.ucr, 4),
        "upcr": rounded(scores.upcr, 4),
        "upcr_std": rounded(scores.upcr_std, 4),
    })
}

/// A figure with a panel for each comparison. There must be at least one.
pub(super) fn figure<'a>(comparisons: &'a [Comparison], columns: usize) -> Figure<'a> {
    let kind = comparisons[0].kind;
    Figure {
        panels: comparisons.iter().map(panel).collect(),
        columns,
        fence_caption: kind.caption(),
        rival_caption: kind.rival().caption(),
    }
}

fn panel<'a>(comparison: &'a Comparison) -> Panel<'a> {
    let chosen = comparison.shape(comparison.kind);
    let rival = comparison.shape(comparison.kind.rival());
    let score = |scored: &ScoredShape| {
        let upcr = scored.test.unwrap_or(scored.train).upcr;
        format!("{} {upcr:.2}", scored.kind.short_caption())
    };
    let data = if comparison.test.is_some() {
        "test"
    } else {
        "training"
    };
    let label = comparison.setup.label();
    Panel {
        title: label.unwrap_or_else(|| comparison.fence.poi.to_string()),
        note: format!("UPCR on {data} data: {}, {}", score(chosen), score(rival)),
        grid: &comparison.setup.grid,
        counts: comparison.counts.view(),
        allowed: comparison.allowed.as_ref(),
        fence: &chosen.shape,
        rival: &rival.shape,
        streets: comparison.streets.as_ref(),
    }
}
