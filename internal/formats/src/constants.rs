//! Writes IRIs and literals as Turtle and QEL spell them.

use std::collections::BTreeMap;

use qel_model::Prefixes;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{LiteralRef, TermRef};

use crate::escape;
use crate::tokens::{is_prefix, number_at};

/// Writes constants with prefixes, and remembers which prefixes that took.
pub struct Constants {
    prefixes: Prefixes,
    /// The prefixes used so far, and whether each has been declared.
    used: BTreeMap<String, bool>,
}

impl Constants {
    /// A writer that may use any of `prefixes`.
    pub fn new(prefixes: Prefixes) -> Self {
        Self { prefixes, used: BTreeMap::new() }
    }

    /// The `@prefix` lines for the prefixes first used since the last call, except `predeclared` ones.
    pub fn declarations<'a>(
        &mut self,
        predeclared: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> String {
        let predeclared: Vec<_> = predeclared.into_iter().collect();
        let mut lines = String::new();
        for (prefix, namespace) in self.prefixes.iter().filter(|it| !predeclared.contains(it)) {
            if let Some(declared @ false) = self.used.get_mut(prefix) {
                *declared = true;
                lines += &format!("@prefix {prefix}: {} .\n", bracketed(namespace));
            }
        }
        lines
    }

    /// `iri` as a prefixed name if it has one, else in angle brackets.
    pub fn iri(&mut self, iri: &str) -> String {
        match self.prefixes.abbreviate(iri).filter(|(prefix, _)| is_prefix(prefix)) {
            Some((prefix, local)) => {
                self.used.entry(prefix.to_owned()).or_default();
                format!("{prefix}:{local}")
            }
            None => bracketed(iri),
        }
    }

    /// `term` in its shortest spelling.
    pub fn term(&mut self, term: TermRef<'_>) -> String {
        match term {
            TermRef::NamedNode(iri) => self.iri(iri.as_str()),
            TermRef::BlankNode(node) => node.to_string(),
            TermRef::Literal(literal) if is_bare(literal) => literal.value().to_owned(),
            TermRef::Literal(literal) => quoted(literal, |datatype| self.iri(datatype)),
        }
    }
}

/// `literal` in quotes, with its tag or with its datatype as `iri` spells that.
pub fn quoted<'a>(literal: LiteralRef<'a>, iri: impl FnOnce(&'a str) -> String) -> String {
    let mut quoted = String::new();
    escape::quoted(literal.value(), &mut quoted);
    let quoted = escape::inert(&quoted);
    match literal.language() {
        Some(tag) => format!("{quoted}@{tag}"),
        None if literal.datatype() == xsd::STRING => quoted,
        None => format!("{quoted}^^{}", iri(literal.datatype().as_str())),
    }
}

/// Whether the literal's text alone, without quotes, reads back as the same term.
pub fn is_bare(literal: LiteralRef<'_>) -> bool {
    let (text, datatype) = (literal.value(), literal.datatype());
    number_at(text) == Some((text, datatype))
        || (datatype == xsd::BOOLEAN && matches!(text, "true" | "false"))
}

fn bracketed(iri: &str) -> String {
    format!("<{}>", escape::inert(iri))
}
