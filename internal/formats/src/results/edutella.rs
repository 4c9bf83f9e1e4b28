//! Edutella's two result sets, both in RDF/XML.

use qel_model::{RowBatch, vocab};

use super::{Encoder, Error};
use crate::markup::{self, QUERY, fragment};

/// One `rdf:Seq` a row. A null is a missing `rdf:_n`, so later values keep their column.
pub(super) struct QelResultSet {
    members: Vec<String>,
}

impl QelResultSet {
    pub(super) fn begin(columns: &[String], out: &mut String) -> Result<Self, Error> {
        begin("qel", vocab::QEL, columns, out)?;
        out.extend(["    <qel:query rdf:resource=\"", QUERY, "\"/>\n"]);
        out.push_str("    <qel:resultVariables>\n      <rdf:Seq>\n");
        let members: Vec<_> = (1..=columns.len()).map(|number| format!("rdf:_{number}")).collect();
        for (member, name) in members.iter().zip(columns) {
            out.extend(["        <", member, " rdf:resource=\"", &fragment(name), "\"/>\n"]);
        }
        out.push_str("      </rdf:Seq>\n    </qel:resultVariables>\n");
        Ok(Self { members })
    }
}

impl Encoder for QelResultSet {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            out.push_str("    <qel:result>\n      <rdf:Seq>\n");
            for (member, cell) in self.members.iter().zip(row.cells()) {
                if let Some(term) = cell {
                    out.push_str("        ");
                    markup::property(member, term.decode(), out)?;
                    out.push('\n');
                }
            }
            out.push_str("      </rdf:Seq>\n    </qel:result>\n");
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("  </qel:ResultSet>\n</rdf:RDF>\n");
    }
}

/// One `edu:TupleResult` a row, with a binding for each value that is not null.
pub(super) struct EduResultSet {
    variables: Vec<String>,
}

impl EduResultSet {
    pub(super) fn begin(columns: &[String], out: &mut String) -> Result<Self, Error> {
        begin("edu", vocab::EDU, columns, out)?;
        Ok(Self { variables: columns.iter().map(|name| fragment(name)).collect() })
    }
}

impl Encoder for EduResultSet {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            out.push_str("    <edu:hasResult>\n      <edu:TupleResult>\n");
            for (variable, cell) in self.variables.iter().zip(row.cells()) {
                let Some(term) = cell else { continue };
                out.extend([
                    "        <edu:hasBinding>\n          <edu:VariableBinding>\n",
                    "            <edu:bindsVariable rdf:resource=\"",
                    variable,
                    "\"/>\n            ",
                ]);
                markup::property("rdf:value", term.decode(), out)?;
                out.push_str("\n          </edu:VariableBinding>\n        </edu:hasBinding>\n");
            }
            out.push_str("      </edu:TupleResult>\n    </edu:hasResult>\n");
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str("  </edu:ResultSet>\n</rdf:RDF>\n");
    }
}

/// Declares the variables, and opens the result set.
fn begin(prefix: &str, namespace: &str, columns: &[String], out: &mut String) -> markup::Result {
    markup::open_edutella(&[(prefix, namespace)], out)?;
    for name in columns {
        markup::variable(&format!("{prefix}:Variable"), &fragment(name), name, out)?;
    }
    out.extend(["  <", prefix, ":ResultSet>\n"]);
    Ok(())
}
