//! Statements that wait to be written together, with a dictionary of their own.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use qel_backend::{Error, ErrorKind, Result};
use qel_model::oxrdf::vocab::rdf;
use qel_model::{EncodedTerm, NodeSummary, PropertySummary, Row, RowBatch, Summary};

const MOST_STATEMENTS: usize = 1 << 23;
const MOST_TEXT: usize = 256 << 20;

/// The source of a statement that names none.
const DEFAULT_SOURCE: &str = "<http://www.edutella.org/qel#defaultSource>";

/// A term's place in [`Chunk::terms`].
pub(super) type Place = u32;

/// The place of the source of a deletion that applies to all.
pub(super) const ANY_SOURCE: Place = Place::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Insert,
    Delete,
}

pub(super) struct Chunk {
    pub(super) operation: Operation,
    pub(super) statements: Vec<[Place; 4]>,
    text: String,
    /// Where each term starts in `text`, and where the last one ends.
    bounds: Vec<usize>,
    places: HashTable<(Place, u64)>,
    hasher: foldhash::fast::RandomState,
}

impl Chunk {
    pub(super) fn new(operation: Operation) -> Self {
        Self {
            operation,
            statements: Vec::new(),
            text: String::new(),
            bounds: vec![0],
            places: HashTable::new(),
            hasher: Default::default(),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.statements.len() >= MOST_STATEMENTS || self.text.len() >= MOST_TEXT
    }

    pub(super) fn add(&mut self, rows: &RowBatch) -> Result<()> {
        for row in rows.rows() {
            let [subject, property, object] = self.triple(row)?;
            let source = match (row.get(3), self.operation) {
                (Some(source), _) => self.place(source, 3),
                (None, Operation::Insert) => {
                    self.place(EncodedTerm::new_unchecked(DEFAULT_SOURCE), 3)
                }
                (None, Operation::Delete) => ANY_SOURCE,
            };
            let statement =
                [self.place(subject, 0), self.place(property, 1), self.place(object, 2), source];
            self.statements.push(statement);
        }
        Ok(())
    }

    pub(super) fn terms(&self) -> Vec<EncodedTerm<'_>> {
        self.bounds
            .windows(2)
            .map(|ends| EncodedTerm::new_unchecked(&self.text[ends[0]..ends[1]]))
            .collect()
    }

    /// Sorts the statements, and drops the repeated ones.
    pub(super) fn sort(&mut self) {
        self.statements.sort_unstable();
        self.statements.dedup();
    }

    /// What the statements hold, once they are sorted.
    pub(super) fn summary(&self) -> Summary {
        let mut pairs: Vec<_> = self
            .statements
            .chunk_by(|a, b| a[..3] == b[..3])
            .map(|same| same[0])
            .map(|[s, p, o, _]| [p, s, o])
            .collect();
        // The sort is stable, so each property's subjects stay in order.
        pairs.sort_by_key(|[property, ..]| *property);
        let mut summary = Summary::empty();
        for triples in pairs.chunk_by(|a, b| a[0] == b[0]) {
            let iri = self.term(triples[0][0]).text().unwrap_or_default();
            let [subjects, mut objects] = [1, 2]
                .map(|column| triples.iter().map(|triple| triple[column]).collect::<Vec<_>>());
            objects.sort_unstable();
            let mut property = PropertySummary::default();
            (property.triples, property.subjects, property.objects) =
                (triples.len() as u64, self.nodes(&subjects), self.nodes(&objects));
            summary.properties.insert(iri.to_owned(), property);
            if iri == rdf::TYPE.as_str() {
                let classes =
                    objects.chunk_by(Place::eq).map(|same| (self.term(same[0]), same.len() as u64));
                let classes = classes.filter(|(class, _)| class.is_iri());
                summary.classes = classes
                    .map(|(class, instances)| Some((class.text()?.to_owned(), instances)))
                    .collect();
            }
        }
        summary
    }

    fn nodes(&self, sorted: &[Place]) -> NodeSummary {
        let mut nodes = NodeSummary::listing();
        sorted.chunk_by(Place::eq).for_each(|same| nodes.add(self.term(same[0])));
        nodes
    }

    fn triple<'a>(&self, row: Row<'a>) -> Result<[EncodedTerm<'a>; 3]> {
        let is_deletion = self.operation == Operation::Delete;
        match [0, 1, 2].map(|column| row.get(column)) {
            [Some(subject), Some(property), Some(object)]
                if is_deletion || (!subject.is_literal() && property.is_iri()) =>
            {
                Ok([subject, property, object])
            }
            _ => Err(Error::new(ErrorKind::Data, format!("{row:?} is not an RDF statement"))),
        }
    }

    fn term(&self, place: Place) -> EncodedTerm<'_> {
        term_at(&self.text, &self.bounds, place)
    }

    /// The place of `term`, which stands in `column` of a statement.
    fn place(&mut self, term: EncodedTerm<'_>, column: usize) -> Place {
        // Subject, property and source tend to be those of the statement before.
        let previous = self.statements.last().map(|statement| statement[column]);
        if let Some(place) =
            previous.filter(|&place| place != ANY_SOURCE && self.term(place) == term)
        {
            return place;
        }
        let Self { text, bounds, places, hasher, .. } = self;
        let hash = hasher.hash_one(term);
        let is_same =
            |&(place, other): &(Place, u64)| other == hash && term_at(text, bounds, place) == term;
        let entry = places.entry(hash, is_same, |&(_, hash)| hash).or_insert_with(|| {
            text.push_str(term.as_str());
            bounds.push(text.len());
            ((bounds.len() - 2) as Place, hash)
        });
        entry.get().0
    }
}

fn term_at<'a>(text: &'a str, bounds: &[usize], place: Place) -> EncodedTerm<'a> {
    EncodedTerm::new_unchecked(&text[bounds[place as usize]..bounds[place as usize + 1]])
}
