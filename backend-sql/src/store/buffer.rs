//! Statements that wait to be written together, encoded with a dictionary of their own.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use qel_backend::{Error, ErrorKind, Result};
use qel_model::oxrdf::vocab::rdf;
use qel_model::{EncodedTerm, NodeSummary, PropertySummary, Row, RowBatch, Summary};

const MAX_STATEMENTS: usize = 1 << 23;
const MAX_TEXT_BYTES: usize = 256 << 20;

/// The source of a statement that names none.
const DEFAULT_SOURCE: &str = "<http://www.edutella.org/qel#defaultSource>";

/// A term's index in [`WriteBuffer::terms`].
pub(super) type LocalId = u32;

/// Stands for the source in a deletion that removes a triple from every source.
pub(super) const ANY_SOURCE: LocalId = LocalId::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Insert,
    Delete,
}

pub(super) struct WriteBuffer {
    pub(super) operation: Operation,
    pub(super) statements: Vec<[LocalId; 4]>,
    text: String,
    /// Where each term starts in `text`, and where the last one ends.
    bounds: Vec<usize>,
    local_ids: HashTable<(LocalId, u64)>,
    hasher: foldhash::fast::RandomState,
}

impl WriteBuffer {
    pub(super) fn new(operation: Operation) -> Self {
        Self {
            operation,
            statements: Vec::new(),
            text: String::new(),
            bounds: vec![0],
            local_ids: HashTable::new(),
            hasher: Default::default(),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.statements.len() >= MAX_STATEMENTS || self.text.len() >= MAX_TEXT_BYTES
    }

    pub(super) fn add(&mut self, rows: &RowBatch) -> Result<()> {
        for row in rows.rows() {
            let [subject, property, object] = self.triple(row)?;
            let source = match (row.get(3), self.operation) {
                (Some(source), _) => self.local_id(source, 3),
                (None, Operation::Insert) => {
                    self.local_id(EncodedTerm::new_unchecked(DEFAULT_SOURCE), 3)
                }
                (None, Operation::Delete) => ANY_SOURCE,
            };
            let statement = [
                self.local_id(subject, 0),
                self.local_id(property, 1),
                self.local_id(object, 2),
                source,
            ];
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

    /// The summary of the statements, which must be sorted.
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
                let classes = objects
                    .chunk_by(LocalId::eq)
                    .map(|same| (self.term(same[0]), same.len() as u64));
                let classes = classes.filter(|(class, _)| class.is_iri());
                summary.classes = classes
                    .map(|(class, instances)| Some((class.text()?.to_owned(), instances)))
                    .collect();
            }
        }
        summary
    }

    fn nodes(&self, sorted: &[LocalId]) -> NodeSummary {
        let mut nodes = NodeSummary::listing();
        sorted.chunk_by(LocalId::eq).for_each(|same| nodes.add(self.term(same[0])));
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

    fn term(&self, local_id: LocalId) -> EncodedTerm<'_> {
        term_at(&self.text, &self.bounds, local_id)
    }

    /// The id of `term`, which stands in `column` of a statement. A new term is added.
    fn local_id(&mut self, term: EncodedTerm<'_>, column: usize) -> LocalId {
        // Subject, property and source tend to be those of the statement before.
        let previous = self.statements.last().map(|statement| statement[column]);
        if let Some(local_id) =
            previous.filter(|&local_id| local_id != ANY_SOURCE && self.term(local_id) == term)
        {
            return local_id;
        }
        let Self { text, bounds, local_ids, hasher, .. } = self;
        let hash = hasher.hash_one(term);
        let is_same = |&(local_id, other): &(LocalId, u64)| {
            other == hash && term_at(text, bounds, local_id) == term
        };
        let entry = local_ids.entry(hash, is_same, |&(_, hash)| hash).or_insert_with(|| {
            text.push_str(term.as_str());
            bounds.push(text.len());
            ((bounds.len() - 2) as LocalId, hash)
        });
        entry.get().0
    }
}

fn term_at<'a>(text: &'a str, bounds: &[usize], local_id: LocalId) -> EncodedTerm<'a> {
    EncodedTerm::new_unchecked(&text[bounds[local_id as usize]..bounds[local_id as usize + 1]])
}
