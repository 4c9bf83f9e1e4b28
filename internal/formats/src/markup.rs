//! The pieces that every XML and RDF/XML writer here shares.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{LiteralRef, NamedOrBlankNodeRef, TermRef};
use qel_model::vocab;

use crate::escape::holds;

/// The first line of a document.
pub const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// What `#X` is relative to, in the queries and result sets that are written or have no base.
pub const BASE: &str = "urn:qel:query";

/// The written query's own name. No variable has it, because [`fragment`] escapes the hyphen.
pub const QUERY: &str = "#this-query";

/// A character that XML 1.0 cannot hold, even as a reference.
#[derive(Debug, thiserror::Error)]
#[error("XML cannot hold the character U+{:04X}", u32::from(*.0))]
pub struct Forbidden(char);

/// The outcome of appending to a document.
pub type Result = std::result::Result<(), Forbidden>;

/// Appends `text` so that it reads back unchanged, as content or as an attribute's value.
pub fn text(text: &str, out: &mut String) -> Result {
    // Some readers trim what is not written as a reference.
    let is_edge = |index: usize| index == 0 || index + 1 == text.len();
    let is_padded = text.starts_with(' ') || text.ends_with(' ');
    // 0xEF starts U+FFFE and U+FFFF.
    if !is_padded
        && !holds(text, |byte| (byte < b' ') | matches!(byte, b'&' | b'<' | b'>' | b'"' | 0xef))
    {
        out.push_str(text);
        return Ok(());
    }
    for (index, c) in text.char_indices() {
        match c {
            ' ' if is_edge(index) => out.push_str("&#32;"),
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            ..' ' | '\u{fffe}' | '\u{ffff}' => return Err(Forbidden(c)),
            _ => out.push(c),
        }
    }
    Ok(())
}

/// Appends ` name="value"`.
pub fn attribute(name: &str, value: &str, out: &mut String) -> Result {
    out.extend([" ", name, "=\""]);
    text(value, out)?;
    out.push('"');
    Ok(())
}

/// Appends a literal's language or datatype, the end of its start tag, and its text.
pub fn literal(literal: LiteralRef<'_>, datatype_attribute: &str, out: &mut String) -> Result {
    if let Some(tag) = literal.language() {
        attribute("xml:lang", tag, out)?;
    } else if literal.datatype() != xsd::STRING {
        attribute(datatype_attribute, literal.datatype().as_str(), out)?;
    }
    out.push('>');
    text(literal.value(), out)
}

/// Appends the attribute that names `node`: `iri_attribute` for an IRI, else `rdf:nodeID`.
pub fn node(node: NamedOrBlankNodeRef<'_>, iri_attribute: &str, out: &mut String) -> Result {
    match node {
        NamedOrBlankNodeRef::NamedNode(iri) => attribute(iri_attribute, iri.as_str(), out),
        NamedOrBlankNodeRef::BlankNode(blank) => {
            // An XML name cannot start with a digit, or hold a colon.
            let name = format!("b{}", blank.as_str().replace('_', "__").replace(':', "_c"));
            attribute("rdf:nodeID", &name, out)
        }
    }
}

/// Appends an RDF/XML property element. `start` is its name, and may go on with attributes.
pub fn property(start: &str, object: TermRef<'_>, out: &mut String) -> Result {
    out.extend(["<", start]);
    match object {
        TermRef::NamedNode(iri) => node(iri.into(), "rdf:resource", out)?,
        TermRef::BlankNode(blank) => node(blank.into(), "rdf:resource", out)?,
        TermRef::Literal(value) => {
            literal(value, "rdf:datatype", out)?;
            out.extend(["</", start.split(' ').next().unwrap_or(start), ">"]);
            return Ok(());
        }
    }
    out.push_str("/>");
    Ok(())
}

/// Starts an RDF/XML document in one of Edutella's vocabularies. `more` are further namespaces.
pub fn open_edutella(more: &[(&str, &str)], out: &mut String) -> Result {
    out.extend([DECLARATION, "<rdf:RDF"]);
    attribute("xml:base", BASE, out)?;
    for (prefix, namespace) in [("rdf", vocab::RDF), ("rdfs", vocab::RDFS)].iter().chain(more) {
        out.push_str("\n   ");
        attribute(&format!("xmlns:{prefix}"), namespace, out)?;
    }
    out.push_str(">\n");
    Ok(())
}

/// Appends the declaration of a variable, on a line of its own.
pub fn variable(class: &str, iri: &str, name: &str, out: &mut String) -> Result {
    out.extend(["  <", class]);
    attribute("rdf:about", iri, out)?;
    attribute("rdfs:label", name, out)?;
    out.push_str("/>\n");
    Ok(())
}

/// The relative IRI `#name`.
pub fn fragment(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_');
    format!("#{}", utf8_percent_encode(name, ESCAPED))
}

/// Whether XML allows `xmlns:prefix="namespace"`.
pub fn is_declarable(prefix: &str, namespace: &str) -> bool {
    !prefix.is_empty()
        && name_at_end(prefix) == prefix
        && !prefix.to_ascii_lowercase().starts_with("xml")
        && !["", "http://www.w3.org/XML/1998/namespace", "http://www.w3.org/2000/xmlns/"]
            .contains(&namespace)
}

/// The longest end of `text` that is an XML name without a colon.
pub fn name_at_end(text: &str) -> &str {
    let starts = |c: char| {
        matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{c0}'..='\u{2ff}' | '\u{370}'..='\u{1fff}'
            | '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}')
            && !matches!(c, '\u{d7}' | '\u{f7}' | '\u{37e}')
    };
    let continues =
        |c: char| starts(c) || matches!(c, '0'..='9' | '-' | '.' | '\u{300}'..='\u{36f}');
    text[text.trim_end_matches(continues).len()..].trim_start_matches(|c| !starts(c))
}
