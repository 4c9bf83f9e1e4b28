//! Chooses how names and constants are written.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Write;

use qel_model::Prefixes;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{LiteralRef, TermRef};

use crate::scan::{is_name, is_name_char, is_prefix, number_at};

/// Replacements for the names that the parser would not read back.
pub(super) struct Renames<'a>(HashMap<&'a str, String>);

impl<'a> Renames<'a> {
    /// `reserved` names are replaced too. A replacement starts with `initial` if it needs a letter.
    pub(super) fn new(
        names: impl Iterator<Item = &'a str>,
        reserved: &[&str],
        initial: char,
    ) -> Self {
        let is_plain = |name: &&str| {
            is_name(name)
                && !["_", "not", "true", "false"].contains(name)
                && !reserved.contains(name)
        };
        let (plain, odd): (BTreeSet<_>, BTreeSet<_>) = names.partition(is_plain);
        let mut taken: HashSet<_> = plain.into_iter().map(str::to_owned).collect();
        let replace = |name: &'a str| {
            let mut stem = name.replace(|c| !is_name_char(c), "_").trim_matches('_').to_owned();
            if !is_plain(&&*stem) {
                stem.insert(0, initial);
            }
            let (mut fresh, mut number) = (stem.clone(), 1);
            while !taken.insert(fresh.clone()) {
                number += 1;
                fresh = format!("{stem}_{number}");
            }
            (name, fresh)
        };
        Self(odd.into_iter().map(replace).collect())
    }

    pub(super) fn get<'b>(&'b self, name: &'b str) -> &'b str {
        self.0.get(name).map_or(name, String::as_str)
    }
}

/// Writes constants with prefixes, and remembers which prefixes that took.
pub(super) struct Constants<'a> {
    prefixes: &'a Prefixes,
    used: BTreeSet<String>,
}

impl<'a> Constants<'a> {
    pub(super) fn new(prefixes: &'a Prefixes) -> Self {
        Self { prefixes, used: BTreeSet::new() }
    }

    /// The `@prefix` lines for the prefixes that were used and are not predeclared.
    pub(super) fn declarations(&self) -> String {
        let predeclared = Prefixes::default();
        let needed = self.prefixes.iter().filter(|&(prefix, namespace)| {
            self.used.contains(prefix) && predeclared.get(prefix) != Some(namespace)
        });
        needed.map(|(prefix, namespace)| format!("@prefix {prefix}: <{namespace}> .\n")).collect()
    }

    pub(super) fn iri(&mut self, iri: &str) -> String {
        match self.prefixes.abbreviate(iri).filter(|(prefix, _)| is_prefix(prefix)) {
            Some((prefix, local)) => {
                self.used.insert(prefix.to_owned());
                format!("{prefix}:{local}")
            }
            None => format!("<{}>", escape(iri, |c| c <= ' ' || "<>\"\\".contains(c))),
        }
    }

    pub(super) fn term(&mut self, term: TermRef<'_>) -> String {
        match term {
            TermRef::NamedNode(iri) => self.iri(iri.as_str()),
            TermRef::BlankNode(node) => node.to_string(),
            TermRef::Literal(literal) if is_bare(literal) => literal.value().to_owned(),
            TermRef::Literal(literal) => {
                let quoted = LiteralRef::new_simple_literal(literal.value()).to_string();
                let quoted = escape(&quoted, char::is_control);
                match literal.language() {
                    Some(tag) => format!("{quoted}@{tag}"),
                    None if literal.datatype() == xsd::STRING => quoted,
                    None => format!("{quoted}^^{}", self.iri(literal.datatype().as_str())),
                }
            }
        }
    }
}

/// Whether the literal's text alone, without quotes, reads back as the same term.
pub(crate) fn is_bare(literal: LiteralRef<'_>) -> bool {
    let (text, datatype) = (literal.value(), literal.datatype());
    number_at(text) == Some((text, datatype))
        || (datatype == xsd::BOOLEAN && matches!(text, "true" | "false"))
}

fn escape(text: &str, is_special: impl Fn(char) -> bool) -> String {
    text.chars().fold(String::new(), |mut escaped, c| {
        if is_special(c) {
            // Writing to a string cannot fail.
            let _ = write!(escaped, "\\u{:04X}", u32::from(c));
        } else {
            escaped.push(c);
        }
        escaped
    })
}
