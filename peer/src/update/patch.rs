//! The changes that an update comes to.

use std::fmt;

use qel_backend::Change;

/// Statements to delete and insert, in order.
///
/// It displays as the rows of an RDF Patch: `D` or `A`, then a statement as N-Quads writes it.
#[derive(Debug, Clone, Default)]
pub struct Patch {
    pub(crate) changes: Vec<Change>,
}

impl Patch {
    /// The changes, as a backend takes them.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }
}

impl fmt::Display for Patch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for change in &self.changes {
            let (verb, rows) = match change {
                Change::Insert(rows) => ("A", rows),
                Change::Delete(rows) => ("D", rows),
            };
            for row in rows.rows() {
                f.write_str(verb)?;
                row.cells().flatten().try_for_each(|term| write!(f, " {}", term.decode()))?;
                f.write_str(" .\n")?;
            }
        }
        Ok(())
    }
}
