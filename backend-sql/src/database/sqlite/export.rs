//! Reading a whole store, for its index.

use std::ops::Range;

use qel_backend::{Context, Result};
use qel_model::{EncodedTerm, QuadSink};
use rusqlite::Connection;
use rusqlite::types::FromSqlResult;

use super::SqliteFile;
use crate::database::Access;
use crate::{store, term};

impl SqliteFile {
    /// Passes every statement of one snapshot to `sink`.
    pub(crate) fn read_statements(
        &self,
        sink: &mut impl QuadSink,
        context: &Context,
    ) -> Result<()> {
        let mut transaction = self.start(Access::ReadStore, context)?;
        store::check_version(&mut transaction)?;
        let connection = &transaction.connection;
        match Dictionary::read(connection).and_then(|terms| decode(connection, &terms, sink)) {
            Ok(true) => Ok(()),
            Ok(false) => Err(store::damaged("a statement refers to a term that is missing")),
            Err(cause) => Err(transaction.convert_error(&cause)),
        }
    }
}

/// All terms, in the order of their ids. Joining here is several times as fast as in SQL.
#[derive(Default)]
struct Dictionary {
    encodings: String,
    terms: Vec<(i64, Range<usize>)>,
}

impl Dictionary {
    fn read(connection: &Connection) -> rusqlite::Result<Self> {
        let mut statement =
            connection.prepare("SELECT id, text, suffix FROM qel_term ORDER BY id")?;
        let (mut rows, mut dictionary) = (statement.query([])?, Self::default());
        while let Some(row) = rows.next()? {
            let (start, text, suffix) =
                (dictionary.encodings.len(), row.get_ref(1)?, row.get_ref(2)?);
            term::join(text.as_str()?, suffix.as_str()?, &mut dictionary.encodings);
            dictionary.terms.push((row.get(0)?, start..dictionary.encodings.len()));
        }
        Ok(dictionary)
    }

    fn get(&self, id: i64) -> Option<EncodedTerm<'_>> {
        // Ids count from 1, and have gaps only where terms were deleted.
        let guess = usize::try_from(id).ok().and_then(|id| self.terms.get(id.checked_sub(1)?));
        let (_, range) = match guess {
            Some(term) if term.0 == id => term,
            _ => &self.terms[self.terms.binary_search_by_key(&id, |term| term.0).ok()?],
        };
        Some(EncodedTerm::new_unchecked(&self.encodings[range.clone()]))
    }
}

/// Gives `false` if an id is not among `terms`.
fn decode(
    connection: &Connection,
    terms: &Dictionary,
    sink: &mut impl QuadSink,
) -> rusqlite::Result<bool> {
    // In the order of the primary key, in which related terms are close together.
    let mut statement = connection.prepare(
        "SELECT subject, property, object, source FROM qel_statement ORDER BY subject, property",
    )?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let id = |column| -> FromSqlResult<i64> { row.get_ref_unwrap(column).as_i64() };
        match [id(0)?, id(1)?, id(2)?, id(3)?].map(|id| terms.get(id)) {
            [Some(subject), Some(property), Some(object), Some(source)] => {
                sink.push([subject, property, object, source]);
            }
            _ => return Ok(false),
        }
    }
    Ok(true)
}
