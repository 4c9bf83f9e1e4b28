//! The result file of RSSDB's RQL interpreter: nested `rdf:Seq`s and `rdf:Bag`s that name no variable.

use std::collections::BTreeMap;

use qel_model::{EncodedTerm, RowBatch, vocab};

use super::{Encoder, Error};
use crate::markup;

/// How the flat rows of a nested RQL query fold into RQL's collections.
#[derive(Debug, Clone)]
pub struct Nesting(pub(super) Shape);

/// The nesting that `shape` describes.
///
/// A `From` impl would make [`Shape`] public wherever [`Nesting`] is re-exported.
pub fn nesting(shape: Shape) -> Nesting {
    Nesting(shape)
}

/// A run of columns. A collection's first column is null in the rows that add nothing to it.
#[derive(Debug, Clone)]
pub enum Shape {
    /// One column.
    Value,
    /// A marker, then `keys` columns that only tell tuples apart, then the items of a tuple.
    Bag {
        /// The number of columns that only tell tuples apart.
        keys: usize,
        /// The members of a tuple.
        items: Vec<Shape>,
    },
    /// The index of the member that a row belongs to, then that member.
    Seq(Vec<Shape>),
}

pub(super) struct Rssdb {
    /// A tuple is complete only after the last row, so nested rows are held back.
    nested: Option<(Shape, Vec<Vec<Cell>>)>,
}

/// A value, as its `rdf:li`.
type Cell = Option<String>;

/// An empty bag, as for a sub-select without a match. It keeps later columns in their place.
const NULL: &str = "<rdf:li><rdf:Bag/></rdf:li>";

impl Rssdb {
    pub(super) fn begin(nesting: Option<&Nesting>, out: &mut String) -> Self {
        out.extend([markup::DECLARATION, "<RDF xmlns=\"", vocab::RDF, "\" xmlns:rdf=\""]);
        out.extend([vocab::RDF, "\">\n"]);
        if nesting.is_none() {
            out.push_str("<rdf:Seq><rdf:li><rdf:Bag>\n");
        }
        Self { nested: nesting.map(|nesting| (nesting.0.clone(), Vec::new())) }
    }
}

impl Encoder for Rssdb {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            let cells = row.cells().map(|cell| cell.map(member).transpose());
            let cells: Vec<_> = cells.collect::<Result<_, _>>()?;
            match &mut self.nested {
                Some((_, rows)) => rows.push(cells),
                None => write_tuple(cells.len(), out, |column, out| {
                    out.push_str(cells[column].as_deref().unwrap_or(NULL));
                }),
            }
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        match &self.nested {
            Some((shape, rows)) => {
                shape.write(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>(), out)
            }
            None => out.push_str("</rdf:Bag></rdf:li></rdf:Seq>"),
        }
        out.push_str("\n</RDF>\n");
    }
}

impl Shape {
    fn width(&self) -> usize {
        match self {
            Self::Value => 1,
            Self::Bag { keys, items } => 1 + keys + items.iter().map(Self::width).sum::<usize>(),
            Self::Seq(members) => 1 + members.iter().map(Self::width).max().unwrap_or(0),
        }
    }

    /// Each of `rows` starts with this shape's columns.
    fn write(&self, rows: &[&[Cell]], out: &mut String) {
        match self {
            Self::Value => out.push_str(rows.first().and_then(|row| cell(row, 0)).unwrap_or(NULL)),
            Self::Bag { keys, items } => write_bag(*keys, items, rows, out),
            Self::Seq(members) => {
                out.push_str("<rdf:Seq>");
                for (index, member) in members.iter().enumerate() {
                    let ending = format!(">{index}</rdf:li>");
                    let is_own =
                        |row: &&[Cell]| cell(row, 0).is_some_and(|it| it.ends_with(&ending));
                    member.write_member(rows.iter().copied().filter(is_own), 1, out);
                }
                out.push_str("</rdf:Seq>");
            }
        }
    }

    fn write_member<'a>(
        &self,
        rows: impl Iterator<Item = &'a [Cell]>,
        start: usize,
        out: &mut String,
    ) {
        let rows: Vec<_> = rows.map(|row| row.get(start..).unwrap_or_default()).collect();
        let [open, close] =
            if matches!(self, Self::Value) { [""; 2] } else { ["<rdf:li>", "</rdf:li>"] };
        out.push_str(open);
        self.write(&rows, out);
        out.push_str(close);
    }
}

fn write_bag(keys: usize, items: &[Shape], rows: &[&[Cell]], out: &mut String) {
    let mut next = 1 + keys;
    let mut identity: Vec<_> = (1..next).collect();
    let mut starts = Vec::new();
    for item in items {
        identity.extend(matches!(item, Shape::Value).then_some(next));
        starts.push(next);
        next += item.width();
    }
    let mut tuples = BTreeMap::<Vec<_>, Vec<_>>::new();
    for &row in rows.iter().filter(|row| cell(row, 0).is_some()) {
        let key = identity.iter().map(|&column| cell(row, column)).collect();
        tuples.entry(key).or_default().push(row);
    }
    out.push_str("<rdf:Bag>");
    for rows in tuples.values() {
        write_tuple(items.len(), out, |index, out| {
            items[index].write_member(rows.iter().copied(), starts[index], out);
        });
    }
    out.push_str("</rdf:Bag>");
}

/// A tuple of one item is that item.
fn write_tuple(width: usize, out: &mut String, item: impl Fn(usize, &mut String)) {
    let [open, close] =
        if width == 1 { ["", "\n"] } else { ["<rdf:li><rdf:Seq>", "</rdf:Seq></rdf:li>\n"] };
    out.push_str(open);
    (0..width).for_each(|index| item(index, out));
    out.push_str(close);
}

fn cell(row: &[Cell], column: usize) -> Option<&str> {
    row.get(column)?.as_deref()
}

fn member(term: EncodedTerm<'_>) -> Result<String, markup::Forbidden> {
    let kind = if term.is_literal() { "string" } else { "resource" };
    let mut member = String::new();
    markup::property(&format!("rdf:li rdf:type=\"{kind}\""), term.decode(), &mut member)?;
    Ok(member)
}
