//! The answer to a search, for people to read.

use std::io::{self, Write};

use qel_model::{EncodedTerm, Prefixes, Row, RowBatch};

use qel_formats::constants::Constants;

/// Writes each hit with the triples around it indented below, and numbers their sources.
pub struct Listing<W> {
    out: W,
    constants: Constants,
    /// The hit of the last row.
    hit: Vec<String>,
    hits: u64,
    sources: Vec<String>,
}

impl<W: Write> Listing<W> {
    /// A listing that abbreviates IRIs with `prefixes`.
    pub fn new(out: W, prefixes: Prefixes) -> Self {
        let constants = Constants::new(prefixes);
        Self { out, constants, hit: Vec::new(), hits: 0, sources: Vec::new() }
    }

    /// Writes rows with the [`COLUMNS`](super::COLUMNS) of a search, in their order.
    ///
    /// # Errors
    /// The output fails.
    pub fn write(&mut self, batch: &RowBatch) -> io::Result<()> {
        let text: String = batch.rows().map(|row| self.line(row)).collect();
        self.out.write_all(text.as_bytes())
    }

    /// Writes the number of hits, and the sources.
    ///
    /// # Errors
    /// The output fails.
    pub fn finish(mut self) -> io::Result<()> {
        match self.hits {
            0 => writeln!(self.out, "no hits")?,
            1 => writeln!(self.out, "\n1 hit")?,
            hits => writeln!(self.out, "\n{hits} hits")?,
        }
        for (index, source) in self.sources.iter().enumerate() {
            writeln!(self.out, "[{}] {source}", index + 1)?;
        }
        self.out.flush()
    }

    fn line(&mut self, row: Row<'_>) -> String {
        let mut spell = |cell: Option<EncodedTerm<'_>>| {
            cell.map(|term| self.constants.term(term.decode())).unwrap_or_default()
        };
        let cells: Vec<_> = row.cells().map(&mut spell).collect();
        let [_, _, _, distance, subject, property, object, source, ..] = &cells[..] else {
            return String::new();
        };
        let is_new = self.hit != cells[..3];
        let gap = if is_new && self.hits > 0 { "\n" } else { "" };
        if is_new {
            self.hit = cells[..3].to_vec();
            self.hits += 1;
        }
        let index = self.sources.iter().position(|it| it == source).unwrap_or_else(|| {
            self.sources.push(source.clone());
            self.sources.len() - 1
        });
        let indent = "  ".repeat(distance.parse::<u8>().unwrap_or(0).into());
        format!("{gap}{indent}{subject} {property} {object} [{}]\n", index + 1)
    }
}
