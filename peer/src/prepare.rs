//! From a text to a checked query. No source is needed for it.

use std::sync::Arc;

use qel_backend::NativeQuery;
use qel_formats::results::{Format, Nesting};
use qel_languages::{Language, rql};
use qel_mediator::Mode;
use qel_model::{Capabilities, Diagnostic, Feature, Limits, Prefixes, Query, Rule};
use qel_sparql::{Output, Service};

use crate::prepared_cache::PreparedCache;
use crate::{Entailment, Form, Input, Result};

/// What every query is given before it is checked.
///
/// ```
/// use qel_peer::model::Level;
/// use qel_peer::{Input, Preparer};
///
/// let mut preparer = Preparer::default();
/// preparer.add_rules(Input::new("rules.qel", "titled(X) :- dc:title(X, _) ."))?;
/// assert!(preparer.prepare("?- titled(X) .")?.needs().level < Level::LinearRecursive);
///
/// let error = preparer.prepare("?- titeld(X) .").unwrap_err();
/// assert!(error.to_string().contains("no rule or fact defines `titeld`"));
/// # Ok::<(), qel_peer::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Preparer {
    pub(crate) rules: Vec<Rule>,
    /// The prefixes that a SPARQL query need not declare.
    pub(crate) prefixes: Prefixes,
    pub(crate) limits: Limits,
    pub(crate) entailment: Entailment,
    pub(crate) warnings: Vec<Diagnostic>,
    cache: PreparedCache,
}

impl Preparer {
    /// Adds rules that every query may call.
    ///
    /// # Errors
    /// The first fault in their syntax. Their meaning is checked with each query.
    pub fn add_rules(&mut self, input: Input) -> Result<()> {
        let input = input.within(self.limits);
        self.rules.extend(input.language.parse_rules(input.source()?)?);
        self.warnings.extend(input.warnings);
        Ok(())
    }

    /// Sets what every query sees beyond the stated triples.
    pub fn set_entailment(&mut self, entailment: Entailment) {
        self.entailment = entailment;
    }

    /// Sets the limits on the texts that are read from now on. A peer puts its own in their place.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// Reads and checks a query.
    ///
    /// # Errors
    /// [`Error::Query`](crate::Error::Query) points at each fault.
    pub fn prepare(&self, input: impl Into<Input>) -> Result<Prepared> {
        let input = input.into().within(self.limits);
        if let Some(known) = self.cache.get(self, &input) {
            return Ok(known);
        }
        let mut prepared = if input.language == Language::SPARQL {
            let parser = qel_sparql::Parser::default()
                .with_base(input.base.as_deref())
                .with_dataset(input.dataset.clone())
                .with_prefixes(self.prefixes.clone())
                .with_rules(&self.rules);
            let lowered = parser.parse(input.source()?)?;
            let text = self.rules.is_empty().then(|| input.text.text());
            let native =
                text.and_then(|text| crate::native::sparql(text, &lowered, &self.prefixes));
            Prepared { native: native.map(Arc::new), ..self.prepare_lowered(lowered)? }
        } else {
            self.prepare_query(input.language.parse(input.source()?)?)?
        };
        prepared.warnings.splice(0..0, input.warnings.iter().cloned());
        self.cache.insert(self, input, &prepared);
        Ok(prepared)
    }

    /// Like [`prepare`](Self::prepare), for an answer that will be written in `format`.
    ///
    /// It differs for RQL in [`Format::Rssdb`], whose answer keeps RQL's nested collections.
    pub fn prepare_for(&self, format: Format, input: impl Into<Input>) -> Result<Prepared> {
        let input = input.into().within(self.limits);
        if (input.language, format) != (Language::RQL, Format::Rssdb) {
            return self.prepare(input);
        }
        let (query, nesting) = rql::parse_nested(input.source()?)?;
        let mut prepared = Prepared { nesting: Some(nesting), ..self.prepare_query(query)? };
        prepared.warnings.splice(0..0, input.warnings);
        Ok(prepared)
    }

    /// Checks a query that a program built.
    pub fn prepare_query(&self, mut query: Query) -> Result<Prepared> {
        query.rules.extend(self.rules.iter().cloned());
        self.check(query)
    }

    pub(crate) fn prepare_lowered(&self, lowered: qel_sparql::Lowered) -> Result<Prepared> {
        let qel_sparql::Lowered { query, form, output, services, unknown_function, .. } = lowered;
        Ok(Prepared {
            form,
            output,
            services: services.into(),
            unknown_function,
            ..self.check(query)?
        })
    }

    fn check(&self, mut query: Query) -> Result<Prepared> {
        qel_languages::triple::link(&mut query);
        qel_rules::check_within(&query, &self.limits)?;
        let warnings = [self.warnings.clone(), qel_rules::warnings(&query)].concat();
        Ok(Prepared {
            query: Arc::new(query),
            warnings,
            entailment: self.entailment,
            mode: Mode::Union,
            provenance: false,
            nesting: None,
            form: Form::Rows,
            output: Output::Rows,
            services: Arc::default(),
            unknown_function: None,
            native: None,
        })
    }
}

/// A checked query with its rules, which any peer can answer, any number of times.
#[derive(Debug, Clone)]
pub struct Prepared {
    pub(crate) query: Arc<Query>,
    warnings: Vec<Diagnostic>,
    pub(crate) entailment: Entailment,
    pub(crate) mode: Mode,
    pub(crate) provenance: bool,
    pub(crate) form: Form,
    /// How the rows of `query` become those of the answer.
    pub(crate) output: Output,
    pub(crate) services: Arc<[Service]>,
    /// A query that calls one is valid SPARQL, so it is refused only when it is to run.
    unknown_function: Option<Diagnostic>,
    /// The user's text, if an endpoint could be sent that in the place of `query`.
    native: Option<Arc<NativeQuery>>,
    pub(crate) nesting: Option<Nesting>,
}

impl Prepared {
    /// Sets what this query sees beyond the stated triples.
    #[must_use]
    pub fn with_entailment(mut self, entailment: Entailment) -> Self {
        self.entailment = entailment;
        self
    }

    /// Says whether the sources answer together, as by default, or each alone.
    #[must_use]
    pub fn with_mode(mut self, mode: Mode) -> Self {
        self.mode = mode;
        self
    }

    /// Says whether a last column names the sources that each row came from.
    #[must_use]
    pub fn with_provenance(mut self, provenance: bool) -> Self {
        self.provenance = provenance;
        self
    }

    /// The kind of answer. Only SPARQL has others than rows.
    pub fn form(&self) -> Form {
        self.form
    }

    /// The user's text, unless entailment has added to the query that it stands for.
    pub(crate) fn native_for(&self, entailed: &Query) -> Option<Arc<NativeQuery>> {
        self.native
            .clone()
            .filter(|_| std::ptr::eq(entailed, &*self.query) || *entailed == *self.query)
    }

    /// The query, for a purpose that its rows alone must serve.
    pub(crate) fn whole(&self, purpose: &str) -> Result<&Query> {
        let needs = self.needs();
        let constructs = [
            self.output.construct(),
            self.services.first().map(|_| "SERVICE"),
            needs.has(Feature::RuleSlices).then_some("LIMIT or OFFSET in a subquery"),
            needs
                .has(Feature::ExtendedAggregates)
                .then_some("GROUP_CONCAT, SUM(DISTINCT) or AVG(DISTINCT)"),
            self.query
                .bodies()
                .flatten()
                .any(|it| it.is_volatile())
                .then_some("RAND, UUID or BNODE"),
        ];
        let Some(construct) = constructs.into_iter().flatten().next() else {
            return Ok(&self.query);
        };
        let message =
            format!("{purpose} needs the query in QEL, which has no counterpart of {construct}");
        Err(Diagnostic::new(message, &self.query.goal.span).into())
    }

    /// What may not mean what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Removes and returns the documents that RDQL's `FROM` names, each as it was written.
    ///
    /// A peer refuses a query that still has some. The command line trusts its user, and opens them.
    #[cfg(feature = "cli")]
    pub(crate) fn take_documents(&mut self) -> Vec<String> {
        std::mem::take(&mut Arc::make_mut(&mut self.query).documents)
    }

    /// What a backend must be able to do to take the query whole.
    pub fn needs(&self) -> Capabilities {
        qel_rules::needs(&self.query)
    }

    /// Fails if no peer can run the query.
    pub(crate) fn check_runnable(&self) -> Result<()> {
        if let Some(unknown) = &self.unknown_function {
            return Err(unknown.clone().into());
        }
        let Some(document) = self.query.documents.first() else { return Ok(()) };
        let message = format!(
            "`FROM <{document}>` cannot be opened here: a peer answers from its own sources"
        );
        Err(Diagnostic::new(message, &self.query.goal.span).with_hint("leave `FROM` out").into())
    }
}
