//! A term as a plain string, for telling terms apart where a server would respell or confuse them.
//!
//! The key of an IRI is its text. That of a literal is its text in quotes, then its tag or datatype.

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{LiteralRef, TermRef};

use crate::dialect::Dialect;

/// What Virtuoso puts before a blank node's label, to make an IRI that stands for the node.
pub(crate) const VIRTUOSO_BLANK: &str = "nodeID://";

/// The special floating-point values, as XSD spells them and as Virtuoso's `STR` does.
const SPECIAL: [(&str, &str); 3] = [("INF", "inf"), ("-INF", "-inf"), ("NaN", "nan")];

pub(crate) fn key(term: TermRef<'_>, dialect: Dialect) -> String {
    match term {
        TermRef::NamedNode(iri) => iri.as_str().to_owned(),
        TermRef::BlankNode(node) => format!("{VIRTUOSO_BLANK}{}", node.as_str()),
        TermRef::Literal(literal) => {
            let kind = literal.language().unwrap_or(literal.datatype().as_str());
            format!("\"{}\"{kind}", text_on_server(literal, dialect))
        }
    }
}

/// The expression for the key of a variable's value.
pub(crate) fn key_of(x: &str) -> String {
    let kind = format!(r#"IF(LANG({x}) = "", STR(DATATYPE({x})), LCASE(LANG({x})))"#);
    format!(r#"IF(isLiteral({x}), CONCAT('"', STR({x}), '"', {kind}), STR({x}))"#)
}

/// The same, for a variable that holds a literal without a tag.
pub(crate) fn typed_key_of(x: &str) -> String {
    format!(r#"CONCAT('"', STR({x}), '"', STR(DATATYPE({x})))"#)
}

/// Appends the encoding of the term whose key Virtuoso gave.
pub(crate) fn push_term(key: &str, cell: &mut String) {
    match key.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')) {
        Some((text, tag)) if !tag.contains(':') => cell.extend(["\"", text, "\"@", tag]),
        Some((text, datatype)) => push_literal(text, datatype, cell),
        None => match key.strip_prefix(VIRTUOSO_BLANK) {
            Some(label) => cell.extend(["_:", label]),
            None => cell.extend(["<", key, ">"]),
        },
    }
}

/// Appends the encoding of the literal for which Virtuoso's `STR` gave `text`.
fn push_literal(text: &str, datatype: &str, cell: &mut String) {
    let special = SPECIAL.iter().find(|(_, own)| *own == text && is_floating(datatype));
    cell.extend(["\"", special.map_or(text, |(in_xsd, _)| in_xsd), "\""]);
    if datatype != xsd::STRING.as_str() {
        cell.extend(["^^<", datatype, ">"]);
    }
}

/// What `STR` gives for `literal`, if the server holds it.
pub(crate) fn text_on_server(literal: LiteralRef<'_>, dialect: Dialect) -> &str {
    let respells = dialect == Dialect::Virtuoso && is_floating(literal.datatype().as_str());
    let special = SPECIAL.iter().find(|(in_xsd, _)| respells && *in_xsd == literal.value());
    special.map_or(literal.value(), |(_, own)| own)
}

fn is_floating(datatype: &str) -> bool {
    [xsd::DOUBLE, xsd::FLOAT].iter().any(|floating| floating.as_str() == datatype)
}
