//! `like`, `ilike` and `regex`.

use qel_backend::Result;
use qel_model::Builtin;
use qel_model::oxrdf::Term;
use qel_model::value::LikePattern;

use super::scope::Node;
use super::terms::quote;
use super::{Translator, decline};
use crate::dialect::Dialect;

impl Translator<'_> {
    /// The filters that match the string `text` against `pattern`.
    pub(super) fn text_match(
        &mut self,
        builtin: Builtin,
        text: &str,
        pattern: Option<Node>,
    ) -> Result<Vec<String>> {
        let pattern = match pattern {
            Some(Node::Term(Term::Literal(pattern))) => pattern.value().to_owned(),
            Some(Node::Term(_)) => return Ok(vec!["(1 = 0)".to_owned()]),
            _ => return decline("a text pattern that is not a constant"),
        };
        Ok(match (builtin, self.dialect) {
            (Builtin::Like, _) => like(text, &pattern),
            (Builtin::Ilike, Dialect::Virtuoso) => ascii_runs(text, &pattern.to_lowercase()),
            (Builtin::Ilike, _) => like(&format!("LCASE({text})"), &pattern.to_lowercase()),
            (_, Dialect::Document) => {
                self.approximate("the syntax of regular expressions")?;
                vec![format!("REGEX({text}, {})", quote(&pattern))]
            }
            // Any other expression is left to the check that follows an inexact built-in.
            _ => {
                // Virtuoso matches bytes, so it cannot ignore the case of every letter that folds to ASCII.
                let (pattern, flags) = match pattern.strip_prefix("(?i)") {
                    Some(rest) if self.dialect == Dialect::Standard => (rest, "is"),
                    _ => (&*pattern, "s"),
                };
                let filter = || format!("REGEX({text}, {}, \"{flags}\")", quote(pattern));
                Vec::from_iter(is_portable(pattern, self.dialect).then(filter))
            }
        })
    }
}

fn like(text: &str, pattern: &str) -> Vec<String> {
    let pattern = LikePattern::new(pattern);
    let parts: Vec<_> = pattern.parts().collect();
    let last = parts.len() - 1;
    let test = |index: usize| {
        let function =
            [(0, "STRSTARTS"), (last, "STRENDS")].into_iter().find(|(end, _)| *end == index);
        format!(
            "{}({text}, {})",
            function.map_or("CONTAINS", |(_, name)| name),
            quote(parts[index])
        )
    };
    let filled: Vec<_> = (0..=last).filter(|&index| !parts[index].is_empty()).collect();
    match filled[..] {
        [] => vec![format!("(STRLEN({text}) >= 0)")],
        [only] => vec![test(only)],
        _ => {
            let escaped: Vec<_> = parts.iter().map(|part| escape(part)).collect();
            let whole =
                format!("REGEX({text}, {}, \"s\")", quote(&format!("^{}$", escaped.join(".*"))));
            // In many engines `$` also matches before a final line end.
            [whole].into_iter().chain(filled.contains(&last).then(|| test(last))).collect()
        }
    }
}

/// A superset of `ilike` for a server whose lower case is sure only within ASCII.
fn ascii_runs(text: &str, pattern: &str) -> Vec<String> {
    let pattern = LikePattern::new(pattern);
    // These two are the only other characters whose lower case holds an ASCII letter.
    let exotic = format!("CONTAINS({text}, \"\u{130}\") || CONTAINS({text}, \"\u{212a}\")");
    let runs = pattern.parts().flat_map(|part| part.split(|c: char| !c.is_ascii()));
    let contains = |run| format!("(CONTAINS(LCASE({text}), {}) || {exotic})", quote(run));
    runs.filter(|run| !run.is_empty()).map(contains).collect()
}

fn escape(text: &str) -> String {
    let backslash = |c| r"\|.?*+(){}[]^$".contains(c).then_some('\\');
    text.chars().flat_map(|c| backslash(c).into_iter().chain([c])).collect()
}

/// Whether every engine finds at least what QEL's does.
fn is_portable(regex: &str, dialect: Dialect) -> bool {
    let rest = regex.replace(r"\.", "");
    // Virtuoso matches bytes, so "any one character" is not that.
    let counts_characters = rest.contains('.') || rest.contains("[^");
    rest.chars().all(|c| c.is_ascii_alphanumeric() || " ^$|()[]*+?.-,@:/_#='".contains(c))
        && ![
            "(?", "[[", "[:", "[]", "[^]", "--", "^*", "^+", "^?", "**", "++", "*+", "+*", "?+",
            "?*",
        ]
        .iter()
        .any(|odd| rest.contains(odd))
        && !(dialect == Dialect::Virtuoso && counts_characters)
}
