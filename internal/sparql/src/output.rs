//! The last step from a query's rows to its answer: dropping sort keys, or filling in a template.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use qel_model::oxrdf::{BlankNode, Variable};
use qel_model::{Column, EncodedTerm, Goal, Query, Row, RowBatch, encode_term};
use spargebra::term::{TermPattern, TriplePattern};

/// The columns of a graph.
pub(crate) const TRIPLE_COLUMNS: [&str; 3] = ["subject", "predicate", "object"];

/// How the rows of a lowered query become those of the answer.
#[derive(Debug, Clone, Default)]
pub enum Output {
    /// They are the answer.
    #[default]
    Rows,
    /// The answer is so many first columns. The others hold sort keys.
    FirstColumns(usize),
    /// Each row fills in the triples of `CONSTRUCT`.
    Template(Arc<Template>),
}

/// The triples of `CONSTRUCT`.
#[derive(Debug)]
pub struct Template {
    triples: Vec<[Part; 3]>,
}

#[derive(Debug)]
enum Part {
    Constant(String),
    /// Past the last column for a variable that the pattern never binds.
    Column(usize),
    /// A new blank node for each row, by its label in the template.
    Blank(usize),
}

impl Output {
    pub(crate) fn first_columns(count: usize, goal: &Goal) -> Self {
        if count < goal.columns.len() { Self::FirstColumns(count) } else { Self::Rows }
    }

    /// The columns of the answer to `query`.
    pub fn columns(&self, query: &Query) -> Vec<String> {
        match self {
            Self::Rows => query.column_names(),
            Self::FirstColumns(count) => query.column_names().into_iter().take(*count).collect(),
            Self::Template(_) => TRIPLE_COLUMNS.map(str::to_owned).into(),
        }
    }

    /// The construct that QEL has no counterpart of, in words, unless the rows are the answer.
    pub fn construct(&self) -> Option<&'static str> {
        match self {
            Self::Rows => None,
            Self::FirstColumns(_) => Some("ORDER BY on something that is not selected"),
            Self::Template(_) => Some("CONSTRUCT"),
        }
    }

    /// Starts one answer.
    pub fn converter(&self) -> Converter {
        let label = format!("_:{}", BlankNode::default().as_str());
        Converter {
            output: self.clone(),
            label,
            rows: 0,
            seen: HashSet::new(),
            hashers: Default::default(),
        }
    }
}

impl Template {
    pub(crate) fn new(template: &[TriplePattern], columns: &[Column]) -> Self {
        let mut labels = Vec::new();
        let mut part = |term: TermPattern| match term {
            TermPattern::NamedNode(iri) => {
                Part::Constant(encode_term(&iri, &mut String::new()).as_str().into())
            }
            TermPattern::Literal(it) => {
                Part::Constant(encode_term(&it, &mut String::new()).as_str().into())
            }
            TermPattern::Variable(it) => Part::Column(
                columns.iter().position(|column| column.name == it.as_str()).unwrap_or(usize::MAX),
            ),
            TermPattern::BlankNode(node) => {
                Part::Blank(labels.iter().position(|it| *it == node).unwrap_or_else(|| {
                    labels.push(node);
                    labels.len() - 1
                }))
            }
        };
        Self { triples: template.iter().map(|triple| terms(triple).map(&mut part)).collect() }
    }

    pub(crate) fn uses(template: &[TriplePattern], variable: &Variable) -> bool {
        template
            .iter()
            .flat_map(terms)
            .any(|term| matches!(term, TermPattern::Variable(it) if it == *variable))
    }
}

fn terms(triple: &TriplePattern) -> [TermPattern; 3] {
    [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()]
}

/// Makes one answer, some rows at a time.
pub struct Converter {
    output: Output,
    /// Starts the label of each new blank node.
    label: String,
    rows: usize,
    /// The triples so far, by 128 bits of a hash with secret keys, so that none needs to be kept.
    seen: HashSet<[u64; 2]>,
    hashers: [RandomState; 2],
}

impl Converter {
    /// Takes `rows` until they end or have made a full batch.
    pub fn convert<'r>(&mut self, rows: &mut impl Iterator<Item = Row<'r>>) -> RowBatch {
        let (output, mut batch) = (self.output.clone(), None::<RowBatch>);
        while !batch.as_ref().is_some_and(RowBatch::is_full)
            && let Some(row) = rows.next()
        {
            match &output {
                Output::Rows => {
                    batch.get_or_insert_with(|| RowBatch::new(row.cells().len())).push(row.cells())
                }
                Output::FirstColumns(count) => {
                    batch.get_or_insert_with(|| RowBatch::new(*count)).push(row.cells())
                }
                Output::Template(template) => {
                    self.fill_in(template, row, batch.get_or_insert_with(|| RowBatch::new(3)))
                }
            }
        }
        batch.unwrap_or_default()
    }

    /// About the memory that it holds.
    pub fn bytes(&self) -> usize {
        self.seen.capacity() * 2 * size_of::<[u64; 2]>()
    }

    fn fill_in(&mut self, template: &Template, row: Row<'_>, batch: &mut RowBatch) {
        self.rows += 1;
        for parts in &template.triples {
            let labels = parts.each_ref().map(|part| match part {
                Part::Blank(number) => format!("{}x{}x{number}", self.label, self.rows),
                _ => String::new(),
            });
            let [subject, property, object] = [0, 1, 2].map(|place| match &parts[place] {
                Part::Constant(encoding) => Some(EncodedTerm::new_unchecked(encoding)),
                Part::Column(column) => row.get(*column),
                Part::Blank(_) => Some(EncodedTerm::new_unchecked(&labels[place])),
            });
            let triple =
                [subject.filter(|it| !it.is_literal()), property.filter(|it| it.is_iri()), object];
            let has_new_node = labels.iter().any(|label| !label.is_empty());
            let is_repeatable = !has_new_node || template.triples.len() > 1;
            if !triple.contains(&None)
                && (!is_repeatable
                    || self.seen.insert(self.hashers.each_ref().map(|it| it.hash_one(triple))))
            {
                batch.push(triple);
            }
        }
    }
}
