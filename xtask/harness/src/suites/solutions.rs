//! Expected result sets of the W3C's tests, and comparing an answer with one.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use qel_model::oxrdf::graph::CanonicalizationAlgorithm;
use qel_model::oxrdf::{BlankNode, Graph, Literal, NamedNode, Term, Triple};
use qel_model::value::Number;
use sparesults::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};

use super::manifest::{Manifest, Node};

const RS: &str = "http://www.w3.org/2001/sw/DataAccess/tests/result-set#";

/// The bound variables of each row. A true boolean is one empty row.
#[derive(Debug, Clone, Default)]
pub(crate) struct Solutions(pub(crate) Vec<BTreeMap<String, Term>>);

impl Solutions {
    pub(crate) fn new(columns: &[String], rows: Vec<Vec<Option<Term>>>) -> Self {
        let bound = |row: Vec<_>| {
            columns
                .iter()
                .zip(row)
                .filter_map(|(name, cell): (_, Option<Term>)| Some((name.clone(), cell?)))
                .collect()
        };
        Self(rows.into_iter().map(bound).collect())
    }

    /// Reads a file of a result format, or RDF in the result set vocabulary.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let Some(format) = path
            .extension()
            .and_then(|extension| QueryResultsFormat::from_extension(extension.to_str()?))
        else {
            return Self::from_rdf(Manifest::read(path)?.instance(RS, "ResultSet")?);
        };
        match QueryResultsParser::from_format(format).for_reader(File::open(path)?)? {
            ReaderQueryResultsParserOutput::Boolean(holds) => Ok(Self::boolean(holds)),
            ReaderQueryResultsParserOutput::Solutions(rows) => {
                let rows = rows.map(|row| {
                    Ok(row?
                        .iter()
                        .map(|(name, term)| (name.as_str().to_owned(), term.clone()))
                        .collect())
                });
                Ok(Self(rows.collect::<Result<_>>()?))
            }
        }
    }

    /// Respells each number, since a computed one may be spelled in any way.
    pub(crate) fn with_canonical_numbers(mut self) -> Self {
        for term in self.0.iter_mut().flat_map(BTreeMap::values_mut) {
            if let Term::Literal(literal) = term
                && let Some(number) = Number::from_literal(literal.as_ref())
            {
                *literal = number.to_literal();
            }
        }
        self
    }

    pub(crate) fn distinct(self) -> Self {
        let mut rows = Vec::new();
        for row in self.0 {
            if !rows.contains(&row) {
                rows.push(row);
            }
        }
        Self(rows)
    }

    /// Fails unless these are the `expected` rows, up to the labels of blank nodes.
    pub(crate) fn check(&self, expected: &Self, ordered: bool) -> Result<()> {
        ensure!(
            self.graph(ordered) == expected.graph(ordered),
            "expected\n{}\nbut got\n{}",
            expected.listing(),
            self.listing()
        );
        Ok(())
    }

    fn boolean(holds: bool) -> Self {
        Self(vec![BTreeMap::new(); usize::from(holds)])
    }

    fn from_rdf(set: Node<'_>) -> Result<Self> {
        if let Ok(boolean) = set.get(RS, "boolean") {
            return Ok(Self::boolean(boolean.text() == "true"));
        }
        let mut rows = set.all(RS, "solution");
        rows.sort_by_key(|row| {
            row.get(RS, "index").ok().and_then(|index| index.text().parse::<u32>().ok())
        });
        let binding = |binding: Node<'_>| {
            Ok((
                binding.get(RS, "variable")?.text().to_owned(),
                binding.get(RS, "value")?.term.into_owned(),
            ))
        };
        Ok(Self(
            rows.into_iter()
                .map(|row| row.all(RS, "binding").into_iter().map(binding).collect())
                .collect::<Result<_>>()?,
        ))
    }

    /// The rows as blank nodes of a canonical graph.
    fn graph(&self, ordered: bool) -> Graph {
        let mut graph = Graph::new();
        for (index, row) in self.0.iter().enumerate() {
            // Equal rows are numbered, because telling them apart is what makes canonical labelling slow.
            let copies = self.0[..index]
                .iter()
                .filter(|earlier| *earlier == row && !row.values().any(Term::is_blank_node))
                .count();
            let place = Term::from(Literal::from(if ordered { index } else { copies } as u64));
            let node = BlankNode::default();
            for (name, term) in
                row.iter().map(|(name, term)| (name.as_str(), term)).chain([("", &place)])
            {
                graph.insert(&Triple::new(
                    node.clone(),
                    NamedNode::new_unchecked(format!("column:{name}")),
                    term.clone(),
                ));
            }
        }
        graph.canonicalize(CanonicalizationAlgorithm::Unstable);
        graph
    }

    fn listing(&self) -> String {
        let line = |row: &BTreeMap<String, Term>| {
            row.iter().map(|(name, term)| format!(" ?{name}={term}")).collect::<String>()
        };
        self.0.iter().map(line).collect::<Vec<_>>().join("\n")
    }
}
