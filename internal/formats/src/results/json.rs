//! SPARQL's JSON results, with one row a line.

use qel_model::RowBatch;
use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;

use super::{Encoder, Error};
use crate::escape::quoted;

pub(super) struct Json {
    /// Each column's name, quoted.
    keys: Vec<String>,
    separator: &'static str,
}

impl Json {
    pub(super) fn begin(columns: &[String], out: &mut String) -> Self {
        let mut keys = vec![String::new(); columns.len()];
        columns.iter().zip(&mut keys).for_each(|(name, key)| quoted(name, key));
        out.extend([r#"{"head":{"vars":["#, &keys.join(","), r#"]},"results":{"bindings":["#]);
        Self { keys, separator: "\n" }
    }
}

impl Encoder for Json {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            out.extend([std::mem::replace(&mut self.separator, ",\n"), "{"]);
            let bound =
                self.keys.iter().zip(row.cells()).filter_map(|(key, cell)| Some((key, cell?)));
            for (index, (key, term)) in bound.enumerate() {
                out.extend([if index > 0 { "," } else { "" }, key, ":"]);
                object(term.decode(), out);
            }
            out.push('}');
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("\n]}}\n");
    }
}

fn object(term: TermRef<'_>, out: &mut String) {
    let (kind, value) = match term {
        TermRef::NamedNode(iri) => ("uri", iri.as_str()),
        TermRef::BlankNode(blank) => ("bnode", blank.as_str()),
        TermRef::Literal(literal) => ("literal", literal.value()),
    };
    out.extend([r#"{"type":""#, kind, r#"","value":"#]);
    quoted(value, out);
    if let TermRef::Literal(literal) = term {
        if let Some(tag) = literal.language() {
            out.push_str(r#","xml:lang":"#);
            quoted(tag, out);
        } else if literal.datatype() != xsd::STRING {
            out.push_str(r#","datatype":"#);
            quoted(literal.datatype().as_str(), out);
        }
    }
    out.push('}');
}
