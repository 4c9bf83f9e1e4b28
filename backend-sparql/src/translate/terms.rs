//! Terms as SPARQL text. Nothing else writes a user's text into a query.

use std::collections::BTreeMap;

use qel_model::Prefixes;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{LiteralRef, NamedNodeRef, Term, TermRef};
use qel_model::vocab;

use crate::dialect::Dialect;
use crate::key::{VIRTUOSO_BLANK, text_on_server};

pub(crate) struct Terms<'a> {
    dialect: Dialect,
    prefixes: Option<&'a Prefixes>,
    used: BTreeMap<String, String>,
}

impl<'a> Terms<'a> {
    pub(crate) fn new(dialect: Dialect, prefixes: Option<&'a Prefixes>) -> Self {
        Self { dialect, prefixes, used: BTreeMap::new() }
    }

    /// The `PREFIX` lines for what has been written.
    pub(super) fn prefix_lines(&self) -> impl Iterator<Item = String> {
        self.used.iter().map(|(prefix, namespace)| format!("PREFIX {prefix}: <{namespace}>\n"))
    }

    /// The text of `term`, if SPARQL has one. A server may take it for another term of equal value.
    pub(crate) fn spelling<'t>(&mut self, term: impl Into<TermRef<'t>>) -> Option<String> {
        match term.into() {
            TermRef::NamedNode(iri) => self.is_writable(iri).then(|| self.iri(iri)),
            TermRef::BlankNode(node) => {
                let label = node.as_str();
                let is_own = label.strip_prefix('b').is_some_and(|id| id.parse::<u64>().is_ok());
                (self.dialect == Dialect::Virtuoso && is_own)
                    .then(|| format!("<{VIRTUOSO_BLANK}{label}>"))
            }
            TermRef::Literal(literal) if is_string(literal) => Some(literal.to_string()),
            TermRef::Literal(literal) if is_plain_integer(literal) => {
                Some(literal.value().to_owned())
            }
            TermRef::Literal(literal) => {
                let datatype = self.spelling(literal.datatype())?;
                Some(format!("{}^^{datatype}", quote(literal.value())))
            }
        }
    }

    /// The texts that together match `term` and nothing else. Empty if only a filter can do that.
    pub(crate) fn exact_spellings<'t>(&mut self, term: impl Into<TermRef<'t>>) -> Vec<String> {
        let term = term.into();
        let mut spellings =
            Vec::from_iter(self.is_kept(term).then(|| self.spelling(term)).flatten());
        if let TermRef::Literal(literal) = term
            && literal.datatype() == xsd::STRING
            && self.dialect == Dialect::Virtuoso
        {
            spellings.push(format!("{literal}^^{}", self.iri(xsd::STRING)));
        }
        spellings
    }

    /// The text that matches `term` among other terms of equal value, where no text is exact.
    pub(super) fn loose_spelling(&mut self, term: &Term) -> Option<String> {
        // Virtuoso refuses an ill-formed value, and loses rows when it has the pattern twice.
        let is_safe = self.dialect != Dialect::Virtuoso;
        (is_safe && !self.is_kept(term.as_ref())).then(|| self.spelling(term)).flatten()
    }

    /// The test that two expressions are one term. It raises an error only if one of them does.
    ///
    /// QLever has no `sameTerm`, and cannot be told from other standard servers.
    pub(super) fn are_same(&self, a: &str, b: &str) -> String {
        if self.dialect != Dialect::Standard {
            return format!("sameTerm({a}, {b})");
        }
        let same_parts =
            ["STR", "LANG", "DATATYPE"].map(|part| format!("{part}({a}) = {part}({b})"));
        format!("IF(isLiteral({a}) && isLiteral({b}), {}, {a} = {b})", same_parts.join(" && "))
    }

    /// The filter that `expression` is `term`. It raises no error on a bound value.
    pub(super) fn is_term(&mut self, expression: &str, term: &Term) -> String {
        let x = expression;
        let is_virtuoso = self.dialect == Dialect::Virtuoso;
        // Virtuoso rewrites `sameTerm` with a literal into a match by value.
        if (!is_virtuoso || !term.is_literal())
            && let [only] = &self.exact_spellings(term)[..]
        {
            match term {
                _ if self.dialect != Dialect::Standard => return format!("sameTerm({x}, {only})"),
                Term::NamedNode(_) => return format!("({x} = {only})"),
                _ => {}
            }
        }
        let (text, kind) = match term {
            Term::BlankNode(_) => return "(1 = 0)".to_owned(),
            Term::NamedNode(iri) => (iri.as_str(), format!("isIRI({x})")),
            Term::Literal(literal) => {
                let kind = match (literal.language(), literal.datatype()) {
                    (Some(tag), _) => format!("LCASE(LANG({x})) = {}", quote(tag)),
                    (None, datatype) => {
                        format!(
                            "LANG({x}) = \"\" && STR(DATATYPE({x})) = {}",
                            quote(datatype.as_str())
                        )
                    }
                };
                (
                    text_on_server(literal.as_ref(), self.dialect),
                    format!("isLiteral({x}) && {kind}"),
                )
            }
        };
        format!("({kind} && STR({x}) = {})", quote(text))
    }

    /// The text of an IRI that is known to be well-formed.
    pub(super) fn iri(&mut self, iri: NamedNodeRef<'_>) -> String {
        let is_plain = |prefix: &str| {
            prefix.chars().all(|c| c.is_ascii_alphanumeric())
                && !prefix.starts_with(|c: char| c.is_ascii_digit())
                && !VIRTUOSO_CALLS.contains(&prefix)
        };
        match self.prefixes.and_then(|prefixes| prefixes.abbreviate(iri.as_str())) {
            Some((prefix, local)) if is_plain(prefix) && !local.contains('.') => {
                let namespace = &iri.as_str()[..iri.as_str().len() - local.len()];
                self.used.insert(prefix.to_owned(), namespace.to_owned());
                format!("{prefix}:{local}")
            }
            _ => iri.to_string(),
        }
    }

    fn is_writable(&self, iri: NamedNodeRef<'_>) -> bool {
        let scheme = iri.as_str().split(':').next().unwrap_or_default();
        NamedNodeRef::new(iri.as_str()).is_ok()
            && !(self.dialect == Dialect::Virtuoso && VIRTUOSO_CALLS.contains(&scheme))
    }

    /// Whether a server keeps `term` as it is, and tells it from every other.
    pub(super) fn is_kept(&self, term: TermRef<'_>) -> bool {
        let TermRef::Literal(literal) = term else { return true };
        let is_xsd = literal.datatype().as_str().starts_with(vocab::XSD);
        match self.dialect {
            Dialect::Document => true,
            Dialect::Standard => !is_xsd || is_string(literal) || is_plain_integer(literal),
            Dialect::Virtuoso => is_string(literal),
        }
    }
}

/// Virtuoso takes IRIs with these schemes or prefixes for calls of its own procedures.
const VIRTUOSO_CALLS: [&str; 2] = ["bif", "sql"];

/// `text` as a string literal.
pub(super) fn quote(text: &str) -> String {
    LiteralRef::new_simple_literal(text).to_string()
}

/// Whether this is a string, with a tag or without.
pub(super) fn is_string(literal: LiteralRef<'_>) -> bool {
    literal.datatype() == xsd::STRING || literal.language().is_some()
}

pub(super) fn is_plain_integer(literal: LiteralRef<'_>) -> bool {
    let text = literal.value();
    literal.datatype() == xsd::INTEGER && text.parse::<i64>().is_ok_and(|n| n.to_string() == text)
}
