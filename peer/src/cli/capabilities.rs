//! Capabilities, for people.

use std::fmt::Write;

use qel_model::{Capabilities, Support};

/// Lists are wrapped at this column.
const WIDTH: usize = 80;

/// One indented line for each kind of capability that is there.
pub(super) fn describe(capabilities: &Capabilities) -> String {
    let builtins = |wanted| {
        let supported = capabilities.builtins.iter().filter(|(_, support)| **support == wanted);
        supported.map(|(builtin, _)| builtin.name()).collect::<Vec<_>>().join(", ")
    };
    let functions = |wanted| {
        let supported = capabilities.functions.iter().filter(|(_, support)| **support == wanted);
        let names = supported.map(|(name, _)| name.replace(qel_model::vocab::XSD, "xsd:"));
        names.collect::<Vec<_>>().join(", ")
    };
    let features: Vec<_> = capabilities.features.iter().map(|feature| feature.name()).collect();
    let outer_joins = capabilities.outer_join_level.map(|level| format!("on {level}"));
    lines([
        ("rules", capabilities.level.to_string()),
        ("outer joins", outer_joins.unwrap_or_default()),
        ("built-ins", builtins(Support::Exact)),
        ("rechecked", builtins(Support::Inexact)),
        ("functions", functions(Support::Exact)),
        ("prefilters", functions(Support::Inexact)),
        ("features", features.join(", ")),
    ])
}

/// Indented and aligned lines, without those that have no value.
pub(super) fn lines<const N: usize>(entries: [(&str, String); N]) -> String {
    let mut text = String::new();
    for (label, value) in entries.iter().filter(|(_, value)| !value.is_empty()) {
        let mut line = format!("  {label:<13}");
        for word in value.split_inclusive(", ") {
            if line.len() > 15 && line.len() + word.len() > WIDTH {
                let _ = writeln!(text, "{}", line.trim_end());
                line = " ".repeat(15);
            }
            line += word;
        }
        let _ = writeln!(text, "{line}");
    }
    text
}
