//! SPARQL's XML results, with one row a line.

use qel_model::RowBatch;
use qel_model::oxrdf::TermRef;

use super::{Encoder, Error};
use crate::markup;

pub(super) struct Xml {
    /// Each column's `name` attribute.
    names: Vec<String>,
}

impl Xml {
    pub(super) fn begin(columns: &[String], out: &mut String) -> Result<Self, Error> {
        out.extend([&start(), "<head>"]);
        let mut names = vec![String::new(); columns.len()];
        for (column, name) in columns.iter().zip(&mut names) {
            markup::attribute("name", column, name)?;
            out.extend(["<variable", name, "/>"]);
        }
        out.push_str("</head>\n<results>\n");
        Ok(Self { names })
    }
}

impl Encoder for Xml {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            out.push_str("<result>");
            for (name, cell) in self.names.iter().zip(row.cells()) {
                if let Some(term) = cell {
                    out.extend(["<binding", name, ">"]);
                    element(term.decode(), out)?;
                    out.push_str("</binding>");
                }
            }
            out.push_str("</result>\n");
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("</results>\n</sparql>\n");
    }
}

pub(super) fn start() -> String {
    format!("{}<sparql xmlns=\"http://www.w3.org/2005/sparql-results#\">\n", markup::DECLARATION)
}

fn element(term: TermRef<'_>, out: &mut String) -> markup::Result {
    let (name, text) = match term {
        TermRef::NamedNode(iri) => ("uri", iri.as_str()),
        TermRef::BlankNode(blank) => ("bnode", blank.as_str()),
        TermRef::Literal(literal) => {
            out.push_str("<literal");
            markup::literal(literal, "datatype", out)?;
            out.push_str("</literal>");
            return Ok(());
        }
    };
    out.extend(["<", name, ">"]);
    markup::text(text, out)?;
    out.extend(["</", name, ">"]);
    Ok(())
}
