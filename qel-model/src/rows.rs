//! Rows of terms, in batches.

use std::fmt;

use oxrdf::{Term, TermRef};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{EncodedTerm, encode_term};

/// Rows of equal width. All cells share one buffer, so that none needs an allocation.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct RowBatch {
    width: usize,
    len: usize,
    text: String,
    /// Where each cell ends in `text`. A null is empty.
    ends: Vec<usize>,
}

impl RowBatch {
    /// An empty batch for rows of `width` cells.
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The size of all cells' encodings.
    pub fn byte_len(&self) -> usize {
        self.text.len()
    }

    /// Whether the batch is large enough to be sent on.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len >= 4096 || self.text.len() >= 256 << 10
    }

    /// Hands over the rows, and leaves an empty batch with room for as many.
    #[must_use]
    pub fn take(&mut self) -> Self {
        let empty = Self {
            width: self.width,
            len: 0,
            text: String::with_capacity(self.text.len() + self.text.len() / 8),
            ends: Vec::with_capacity(self.ends.len()),
        };
        std::mem::replace(self, empty)
    }

    /// Appends a row of encoded terms, with `None` for null. It is cut or padded with nulls to the width.
    #[inline]
    pub fn push<'a>(&mut self, cells: impl IntoIterator<Item = Option<EncodedTerm<'a>>>) {
        self.push_with(cells, |cell, text| text.push_str(cell.as_str()));
    }

    /// Like [`push`](Self::push), for terms that are not encoded yet.
    pub fn push_terms<'a>(&mut self, cells: impl IntoIterator<Item = Option<TermRef<'a>>>) {
        self.push_with(cells, |cell, text| {
            encode_term(cell, text);
        });
    }

    /// The rows, in order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> + Clone {
        (0..self.len).map(|index| Row { batch: self, first_cell: index * self.width })
    }

    #[inline]
    fn push_with<T>(
        &mut self,
        cells: impl IntoIterator<Item = Option<T>>,
        append: impl Fn(T, &mut String),
    ) {
        let mut cells = cells.into_iter().fuse();
        for _ in 0..self.width {
            if let Some(cell) = cells.next().flatten() {
                append(cell, &mut self.text);
            }
            self.ends.push(self.text.len());
        }
        self.len += 1;
    }

    #[inline]
    fn cell(&self, index: usize) -> Option<EncodedTerm<'_>> {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        let text = &self.text[start..self.ends[index]];
        (!text.is_empty()).then(|| EncodedTerm::new_unchecked(text))
    }
}

/// One row of a [`RowBatch`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    batch: &'a RowBatch,
    first_cell: usize,
}

impl<'a> Row<'a> {
    /// The cell in `column`, or `None` for null and past the last column.
    #[inline]
    pub fn get(self, column: usize) -> Option<EncodedTerm<'a>> {
        if column < self.batch.width { self.batch.cell(self.first_cell + column) } else { None }
    }

    /// Every cell, with `None` for null.
    #[inline]
    pub fn cells(self) -> impl ExactSizeIterator<Item = Option<EncodedTerm<'a>>> + Clone {
        (0..self.batch.width).map(move |column| self.batch.cell(self.first_cell + column))
    }

    /// A copy that outlives the batch.
    pub fn to_terms(self) -> Vec<Option<Term>> {
        self.cells().map(|cell| cell.map(EncodedTerm::to_term)).collect()
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.cells()).finish()
    }
}

impl fmt::Debug for RowBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.rows()).finish()
    }
}

/// A batch as it is serialised: the cells' encodings joined, and the length of each in bytes.
#[derive(Serialize, Deserialize)]
struct Packed<Text> {
    width: usize,
    rows: usize,
    text: Text,
    lengths: Vec<usize>,
}

impl Serialize for RowBatch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let starts = std::iter::once(&0).chain(&self.ends);
        let lengths = self.ends.iter().zip(starts).map(|(end, start)| end - start).collect();
        Packed { width: self.width, rows: self.len, text: &self.text, lengths }
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for RowBatch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Packed::deserialize(deserializer)?
            .unpack()
            .ok_or_else(|| serde::de::Error::custom("malformed row batch"))
    }
}

impl Packed<String> {
    /// Rows without cells take no room, so their number needs a bound of its own.
    const MOST_EMPTY_ROWS: usize = 1 << 16;

    fn unpack(self) -> Option<RowBatch> {
        let Self { width, rows, text, lengths: mut ends } = self;
        let mut start = 0_usize;
        for length in &mut ends {
            let cell = text.get(start..start.checked_add(*length)?)?;
            if !cell.is_empty() {
                EncodedTerm::new(cell)?;
            }
            start += *length;
            *length = start;
        }
        let whole = width.checked_mul(rows)? == ends.len() && start == text.len();
        (whole && (width > 0 || rows <= Self::MOST_EMPTY_ROWS)).then_some(RowBatch {
            width,
            len: rows,
            text,
            ends,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_survives_serialisation_with_its_nulls() {
        let mut batch = RowBatch::new(2);
        batch.push([None, EncodedTerm::new("\"é\"")]);
        batch.push([EncodedTerm::new("<x:y>"), None]);
        let json = serde_json::to_string(&batch).unwrap();
        assert_eq!(serde_json::from_str::<RowBatch>(&json).unwrap(), batch);
    }

    #[test]
    fn a_malformed_batch_is_refused() {
        for json in [
            r#"{"width":1,"rows":2,"text":"<x:y>","lengths":[5]}"#,
            r#"{"width":1,"rows":1,"text":"<x:y>","lengths":[9]}"#,
            r#"{"width":1,"rows":1,"text":"x","lengths":[1]}"#,
            r#"{"width":0,"rows":99999999999,"text":"","lengths":[]}"#,
        ] {
            assert!(serde_json::from_str::<RowBatch>(json).is_err(), "{json}");
        }
    }
}
