//! Answers that only say yes or no.

use qel_model::RowBatch;

use super::{Encoder, Error, Format, xml};

pub(super) struct Boolean {
    spell: fn(bool) -> String,
    has_row: bool,
}

impl Boolean {
    /// `None` if `format` has no boolean.
    pub(super) fn new(format: Format) -> Option<Self> {
        let spell: fn(bool) -> String = match format {
            Format::Table => |yes| if yes { "yes\n" } else { "no\n" }.to_owned(),
            Format::Tsv => |yes| format!("{yes}\n"),
            Format::Csv | Format::CsvW3c => |yes| format!("{yes}\r\n"),
            Format::Json => |yes| format!("{{\"head\":{{}},\"boolean\":{yes}}}\n"),
            Format::Xml => {
                |yes| format!("{}<head/>\n<boolean>{yes}</boolean>\n</sparql>\n", xml::start())
            }
            _ => return None,
        };
        Some(Self { spell, has_row: false })
    }
}

impl Encoder for Boolean {
    fn rows(&mut self, batch: &RowBatch, _: &mut String) -> Result<(), Error> {
        self.has_row |= !batch.is_empty();
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str(&(self.spell)(self.has_row));
    }
}
