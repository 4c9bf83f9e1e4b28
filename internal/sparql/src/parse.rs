//! From text to SPARQL's algebra.

use std::sync::Arc;

use qel_model::oxrdf::NamedNode;
use qel_model::{Diagnostic, Prefixes, Rule, SourceText, Span};
use spargebra::{SparqlParser, SparqlSyntaxError};

use crate::prescan::{Prescan, prescan};
use crate::update::{Operation, operations, use_dataset, with_default_graph_named};
use crate::{Lowered, size};

/// Reads SPARQL queries. QEL's predeclared prefixes need no `PREFIX` line.
#[derive(Debug, Clone, Default)]
pub struct Parser<'a> {
    base: Option<&'a str>,
    dataset: Option<Dataset>,
    prefixes: Prefixes,
    rules: &'a [Rule],
}

/// The graphs that a query sees. A graph is the fourth term of `qel:quad`.
///
/// Without one, the default graph is the union of all data, and every graph is also a named one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Dataset {
    /// The graphs whose union is the default graph.
    pub default: Vec<NamedNode>,
    /// The graphs that `GRAPH` ranges over.
    pub named: Vec<NamedNode>,
}

impl<'a> Parser<'a> {
    /// Resolves relative IRIs against `base`, unless the query has its own.
    #[must_use]
    pub fn with_base(mut self, base: Option<&'a str>) -> Self {
        self.base = base;
        self
    }

    /// Overrides the query's `FROM` and `FROM NAMED`, as the protocol's parameters do.
    #[must_use]
    pub fn with_dataset(mut self, dataset: Option<Dataset>) -> Self {
        self.dataset = dataset;
        self
    }

    /// Predeclares `prefixes`, in place of QEL's.
    #[must_use]
    pub fn with_prefixes(mut self, prefixes: Prefixes) -> Self {
        self.prefixes = prefixes;
        self
    }

    /// Adds rules to the lowered query. A pattern sees what they derive for its property.
    #[must_use]
    pub fn with_rules(mut self, rules: &'a [Rule]) -> Self {
        self.rules = rules;
        self
    }

    /// Reads and lowers one query.
    ///
    /// # Errors
    /// Points at the first fault in the text.
    pub fn parse(&self, source: &Arc<SourceText>) -> Result<Lowered, Diagnostic> {
        self.read(source, |parser, prescan| {
            let query = parser.parse_query(&prescan.text);
            self.lower(query.map_err(|error| diagnose(&error, source))?, source, prescan)
        })
    }

    /// Reads an update, and lowers the pattern of each of its operations.
    ///
    /// # Errors
    /// The first fault in the text, `LOAD`, or a clause that conflicts with the dataset.
    pub fn parse_update(&self, source: &Arc<SourceText>) -> Result<Vec<Operation>, Diagnostic> {
        self.read(source, |parser, prescan| {
            let parse =
                |text| parser.clone().parse_update(text).map_err(|it| diagnose(&it, source));
            // The text as written goes first, so that an error has its true place.
            let written = parse(&prescan.text)?;
            let named = with_default_graph_named(&prescan.text);
            let mut update = named.as_deref().map_or(Ok(written), parse)?;
            let span = Span::new(source, 0..0);
            if let Some(dataset) = &self.dataset {
                use_dataset(&mut update, dataset, &prescan.text)
                    .map_err(|cause| Diagnostic::new(cause, &span))?;
            }
            let plain = self.clone().with_dataset(None);
            operations(update, &span, |query| plain.lower(query, source, prescan))
        })
    }

    /// Runs `work` on a stack that is deep enough for the text.
    fn read<T: Send>(
        &self,
        source: &Arc<SourceText>,
        work: impl FnOnce(SparqlParser, &Prescan) -> Result<T, Diagnostic> + Send,
    ) -> Result<T, Diagnostic> {
        let prescan = prescan(source, self.prefixes.clone())?;
        let fault = |message| Diagnostic::new(message, &Span::new(source, 0..0));
        let parser =
            self.spargebra().map_err(|cause| fault(format!("the base is not an IRI: {cause}")))?;
        let outcome = prescan.stack.run(|| work(parser, &prescan));
        outcome.map_err(|cause| fault(format!("this query cannot be read now: {cause}")))?
    }

    fn lower(
        &self,
        query: spargebra::Query,
        source: &Arc<SourceText>,
        prescan: &Prescan,
    ) -> Result<Lowered, Diagnostic> {
        let (span, limits) = (Span::new(source, 0..0), *source.limits());
        size::check(&query, &limits).map_err(|past| past.at(&span))?;
        let mut lowered = Lowered::new(&query, self.dataset.clone(), self.rules);
        if let Some(fault) = &mut lowered.unknown_function {
            fault.span = span.clone();
        }
        lowered.query.prefixes = prescan.prefixes.clone();
        lowered.query.goal.span = span;
        Ok(lowered)
    }

    fn spargebra(&self) -> Result<SparqlParser, oxiri::IriParseError> {
        let parser =
            self.base.into_iter().try_fold(SparqlParser::new(), SparqlParser::with_base_iri)?;
        self.prefixes
            .iter()
            .filter(|(_, namespace)| oxiri::Iri::parse(*namespace).is_ok())
            .try_fold(parser, |parser, (prefix, namespace)| parser.with_prefix(prefix, namespace))
    }
}

/// `spargebra` tells the place only in its message: `error at LINE:COLUMN: expected ...`.
fn diagnose(error: &SparqlSyntaxError, source: &Arc<SourceText>) -> Diagnostic {
    let message = error.to_string();
    let located = || {
        let (place, expected) = message.strip_prefix("error at ")?.split_once(": ")?;
        let (line, column) = place.split_once(':')?;
        let text = source.text();
        let line_start: usize = text
            .split_inclusive('\n')
            .take(line.parse::<usize>().ok()?.checked_sub(1)?)
            .map(str::len)
            .sum();
        let start = line_start
            + text[line_start..]
                .chars()
                .take(column.parse::<usize>().ok()?.checked_sub(1)?)
                .map(char::len_utf8)
                .sum::<usize>();
        Some((start, expected))
    };
    let Some((start, expected)) = located() else {
        return Diagnostic::new(message, &Span::new(source, 0..0));
    };
    let span = Span::new(source, start..start);
    if expected.contains("Prefix not found") {
        Diagnostic::new("the name before this place has an unknown prefix", &span)
            .with_hint("declare it first: PREFIX ex: <http://example.org/>")
    } else if expected.contains("['") || !expected.contains(['"', ',']) {
        // Character classes, or the name of the grammar's last rule, help nobody.
        Diagnostic::new("this is not valid SPARQL here or just before", &span)
    } else {
        Diagnostic::new(format!("this is not valid SPARQL: {expected}"), &span)
    }
}
