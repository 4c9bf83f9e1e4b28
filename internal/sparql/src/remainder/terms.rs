//! A dataset whose terms count their own copies, and so the rows that `spareval` keeps.

use std::convert::Infallible;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use qel_model::oxrdf::{Dataset, Term, TermRef};
use spareval::{InternalQuad, QueryableDataset};

use super::meter::Meter;

/// What a term takes beside its text.
pub(super) const TERM_BYTES: usize = 128;

/// What a cell takes of its row, and of the table that holds that row.
const CELL_BYTES: usize = 32;

/// The copies of a row on their way to the reader: as terms, in batches and written out.
const COPIES_SENT: usize = 8;

type Plain<'a> = <&'a Dataset as QueryableDataset<'a>>::InternalTerm;

#[derive(Clone, Copy)]
pub(super) struct Metered<'a> {
    dataset: &'a Dataset,
    meter: &'a Meter,
    cell_bytes: usize,
    columns: usize,
}

impl<'a> Metered<'a> {
    /// `dataset`, for a query with so many `variables` that makes rows of so many `columns`.
    pub(super) fn new(
        dataset: &'a Dataset,
        meter: &'a Meter,
        variables: usize,
        columns: usize,
    ) -> Self {
        // A row has a place for each variable, and may have only a few terms to count it by.
        let cell_bytes = CELL_BYTES + variables * size_of::<Held<'_>>() / 2;
        Self { dataset, meter, cell_bytes, columns }
    }

    fn hold(self, term: Plain<'a>, text_bytes: usize) -> Held<'a> {
        let bytes = TERM_BYTES + text_bytes;
        self.meter.take(bytes + self.cell_bytes);
        Held(Rc::new(Shared { term, bytes, cell_bytes: self.cell_bytes, meter: self.meter }))
    }
}

impl<'a> QueryableDataset<'a> for Metered<'a> {
    type InternalTerm = Held<'a>;
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&Held<'a>>,
        predicate: Option<&Held<'a>>,
        object: Option<&Held<'a>>,
        graph_name: Option<Option<&Held<'a>>>,
    ) -> impl Iterator<Item = Result<InternalQuad<Held<'a>>, Infallible>> + use<'a> {
        let [subject, predicate, object] =
            [subject, predicate, object].map(|it| it.map(Held::term));
        let graph_name = graph_name.map(|name| name.map(Held::term));
        let quads = self.dataset.internal_quads_for_pattern(subject, predicate, object, graph_name);
        let metered = *self;
        // Their text stays in the dataset.
        let hold = move |term| metered.hold(term, 0);
        quads.map(move |quad| {
            quad.map(|quad| InternalQuad {
                subject: hold(quad.subject),
                predicate: hold(quad.predicate),
                object: hold(quad.object),
                graph_name: quad.graph_name.map(hold),
            })
        })
    }

    fn internalize_term(&self, term: Term) -> Result<Held<'a>, Infallible> {
        let bytes = text_bytes(term.as_ref());
        Ok(self.hold(term.into(), bytes))
    }

    fn externalize_term(&self, held: Held<'a>) -> Result<Term, Infallible> {
        let term = TermRef::from(held.term());
        // Every column of a row may get a copy of it.
        let row_bytes = text_bytes(term).saturating_mul(self.columns * COPIES_SENT);
        self.meter.take(row_bytes);
        self.meter.give_back(row_bytes);
        Ok(term.into_owned())
    }
}

/// A term in a row.
pub(super) struct Held<'a>(Rc<Shared<'a>>);

struct Shared<'a> {
    term: Plain<'a>,
    bytes: usize,
    cell_bytes: usize,
    meter: &'a Meter,
}

impl<'a> Held<'a> {
    fn term(&self) -> &Plain<'a> {
        &self.0.term
    }
}

impl Clone for Held<'_> {
    fn clone(&self) -> Self {
        self.0.meter.take(self.0.cell_bytes);
        Self(Rc::clone(&self.0))
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        let own = if Rc::strong_count(&self.0) == 1 { self.0.bytes } else { 0 };
        self.0.meter.give_back(own + self.0.cell_bytes);
    }
}

impl PartialEq for Held<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0.meter.stop_if_failed();
        self.term() == other.term()
    }
}

impl Eq for Held<'_> {}

impl Hash for Held<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.term().hash(state);
    }
}

pub(super) fn text_bytes(term: TermRef<'_>) -> usize {
    match term {
        TermRef::NamedNode(iri) => iri.as_str().len(),
        TermRef::BlankNode(node) => node.as_str().len(),
        TermRef::Literal(literal) => {
            literal.value().len() + literal.language().unwrap_or(literal.datatype().as_str()).len()
        }
    }
}
