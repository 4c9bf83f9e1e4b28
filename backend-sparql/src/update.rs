//! Writes, as one SPARQL Update request, which most servers apply wholly or not at all.

use std::collections::{BTreeMap, HashMap};

use futures::TryStreamExt;
use qel_backend::{Change, ChangeStream, Context, Error, ErrorKind, Result};
use qel_model::oxrdf::{NamedNode, TermRef};
use qel_model::value::Value;
use qel_model::{EncodedTerm, Row};

use crate::dialect::Dialect;
use crate::http::Client;
use crate::translate::Terms;

const MAX_UPDATE_BYTES: usize = 256 << 20;

/// Virtuoso refuses an operation with a few thousand triples.
const VIRTUOSO_TRIPLES: usize = 500;

pub(crate) async fn write(
    client: &Client,
    dialect: Dialect,
    mut changes: ChangeStream,
    context: &Context,
) -> Result<()> {
    let (graphs, url) = (&client.settings.graphs, &client.settings.update_url);
    let url = url.as_ref().ok_or_else(|| Error::unsupported("this source is read-only"))?;
    if dialect == Dialect::Virtuoso && graphs.is_empty() {
        let cause = "Virtuoso has no default graph to write to, so name one";
        return Err(Error::in_option("graphs", cause));
    }
    let mut update = Update::new(dialect, graphs);
    while let Some(change) = context.run(changes.try_next()).await? {
        match change {
            Change::Insert(rows) => {
                rows.rows().try_for_each(|row| update.add(Verb::Insert, row))?
            }
            Change::Delete(rows) => {
                rows.rows().try_for_each(|row| update.add(Verb::Delete, row))?
            }
        }
    }
    let operations = [Verb::Delete, Verb::Insert].map(|verb| update.operations(verb)).concat();
    if operations.is_empty() {
        return Ok(());
    }
    let outcome = client.update(url, &operations.join(" ;\n"), context).await;
    outcome.map_err(|error| note_unknown_outcome(error, dialect))
}

/// Says so if the store may have changed in spite of `error`.
fn note_unknown_outcome(error: Error, dialect: Dialect) -> Error {
    match error.kind() {
        ErrorKind::Denied | ErrorKind::Limit => error,
        // Its endpoint commits what was done before the error.
        _ if dialect == Dialect::Virtuoso => error.context("part of the write may be applied"),
        ErrorKind::Failed => error,
        _ => error.context("the write may or may not be applied"),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Insert,
    Delete,
}

struct Update<'a> {
    dialect: Dialect,
    graphs: &'a [NamedNode],
    /// For each of the graphs, or for the default graph alone: the last change of each triple.
    triples: Vec<BTreeMap<String, Verb>>,
    /// Each inserted blank node's number in the request.
    labels: HashMap<String, usize>,
    bytes: usize,
}

impl<'a> Update<'a> {
    fn new(dialect: Dialect, graphs: &'a [NamedNode]) -> Self {
        let triples = vec![BTreeMap::new(); graphs.len().max(1)];
        Self { dialect, graphs, triples, labels: HashMap::new(), bytes: 0 }
    }

    fn add(&mut self, verb: Verb, row: Row<'_>) -> Result<()> {
        let lines = self.lines(verb, row)?;
        // A source that is not among the graphs stands for the first, where queries will find it.
        let source = row.get(3).and_then(EncodedTerm::text);
        let own = self.graphs.iter().position(|graph| Some(graph.as_str()) == source).unwrap_or(0);
        let everywhere = verb == Verb::Delete && source.is_none();
        let graphs = if everywhere { &mut self.triples[..] } else { &mut self.triples[own..=own] };
        for triples in graphs {
            self.bytes += lines.iter().map(String::len).sum::<usize>();
            triples.extend(lines.iter().map(|line| (line.clone(), verb)));
        }
        if self.bytes > MAX_UPDATE_BYTES {
            let megabytes = MAX_UPDATE_BYTES >> 20;
            let message =
                format!("a write may be {megabytes} MB at most: use the store's own loader");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(())
    }

    /// The triple as text. A delete must reach each form that the server has for a string.
    fn lines(&mut self, verb: Verb, row: Row<'_>) -> Result<Vec<String>> {
        let [Some(subject), Some(property), Some(object)] = [0, 1, 2].map(|index| row.get(index))
        else {
            return Err(Error::new(ErrorKind::Data, "a statement lacks a term"));
        };
        if self.dialect == Dialect::Virtuoso && verb == Verb::Insert && is_nan(object) {
            return Err(Error::new(
                ErrorKind::Data,
                "NaN is not written to Virtuoso, whose indexes it can break",
            ));
        }
        let start = format!("{} {}", self.spelling(verb, subject)?, self.spelling(verb, property)?);
        let mut forms = vec![self.spelling(verb, object)?];
        if verb == Verb::Delete {
            let exact = Terms::new(self.dialect, None).exact_spellings(object.decode());
            forms.extend(exact.into_iter().skip(1));
        } else if self.dialect == Dialect::Virtuoso
            && subject.is_blank()
            && may_pass_for_iri(object)
        {
            forms[0] = format!("`SUBSTR(\" {}, 2)`", &forms[0][1..]);
        }
        Ok(forms.iter().map(|object| format!("{start} {object} .\n")).collect())
    }

    fn spelling(&mut self, verb: Verb, term: EncodedTerm<'_>) -> Result<String> {
        if verb == Verb::Insert && term.is_blank() {
            let next = self.labels.len();
            return Ok(format!(
                "_:b{}",
                self.labels.entry(term.as_str().to_owned()).or_insert(next)
            ));
        }
        (Terms::new(self.dialect, None).spelling(term.decode()))
            .ok_or_else(|| Error::unsupported(format!("SPARQL Update cannot name {term}")))
    }

    fn operations(&self, verb: Verb) -> Vec<String> {
        let keyword = if verb == Verb::Insert { "INSERT" } else { "DELETE" };
        let data = |blocks: &str| format!("{keyword} DATA {{\n{blocks}}}");
        let block = |index: usize, lines: &[&str]| match self.graphs.get(index) {
            Some(graph) => format!("GRAPH {graph} {{\n{}}}\n", lines.concat()),
            None => lines.concat(),
        };
        let (mut operations, mut blocks) = (Vec::new(), String::new());
        for (index, triples) in self.triples.iter().enumerate() {
            let lines = triples.iter().filter(|(_, last)| **last == verb);
            let lines: Vec<_> = lines.map(|(line, _)| line.as_str()).collect();
            if self.dialect == Dialect::Virtuoso {
                // It takes blank nodes only in a form of its own.
                let (linked, free): (Vec<_>, Vec<_>) =
                    lines.iter().partition(|l| has_blank_node(l));
                let parts = free.chunks(VIRTUOSO_TRIPLES);
                operations.extend(parts.map(|part| data(&block(index, part))));
                let own_form =
                    format!("INSERT INTO {} {{\n{}}}", self.graphs[index], linked.concat());
                operations.extend((!linked.is_empty()).then_some(own_form));
            } else if !lines.is_empty() {
                blocks += &block(index, &lines);
            }
        }
        operations.extend((!blocks.is_empty()).then(|| data(&blocks)));
        operations
    }
}

/// Beside blank nodes, Virtuoso takes a string for a new IRI with the same text, unless it is computed.
fn may_pass_for_iri(term: EncodedTerm<'_>) -> bool {
    matches!(term.decode(), TermRef::Literal(it) if it.value().contains(':'))
        && term.as_str().ends_with('"')
}

fn is_nan(term: EncodedTerm<'_>) -> bool {
    Value::new(term).into_number().is_some_and(|number| number.to_f64().is_nan())
}

/// Whether the subject or the object of a written triple is a blank node. No IRI holds a space.
fn has_blank_node(line: &str) -> bool {
    line.splitn(3, ' ').any(|term| term.starts_with("_:"))
}
