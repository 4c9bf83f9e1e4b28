//! RDFS entailment and Edutella's property annotations, as rules.
//!
//! One set of rules for every schema would match `qel:s(S, P, O)` with a variable property, inside
//! one large recursion that no source could take. So the schema is read first, and the rules are
//! written for it: constant properties, and recursion only where something is transitive.
//!
//! ```text
//! ex:Textbook rdfs:subClassOf ex:Book .        (in the data)
//! ?(X) :- rdf:type(X, ex:Book) .
//!
//! isBook(X) :- rdf:type(X, ex:Book) .
//! isBook(X) :- rdf:type(X, ex:Textbook) .
//! ?(X) :- isBook(X) .
//! ```

mod properties;
mod relations;
mod schema;
mod types;

use std::borrow::Cow;

use qel_model::{Diagnostic, Limits, Query, RowBatch};

use self::relations::Relations;
use self::schema::Schema;
use crate::check::{check_meaning, check_size};

/// Each round follows one more step of a schema that is derived through itself.
const MOST_ROUNDS: usize = 32;

/// What is drawn from the data beyond its triples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regime {
    /// `edu:transitive_closure_of`, `edu:inherited_version_of` and `edu:reflexive_version_of`.
    Annotations,
    /// Those, and subclasses, subproperties, domains, ranges and transitive properties.
    Rdfs,
}

/// Rewrites a query so that it sees what the schema entails.
///
/// Run each [`question`](Self::question), pass its rows to [`learn`](Self::learn), and then take the
/// [`rewritten`](Self::rewritten) query. There is one question, unless the schema describes itself.
///
/// Entailed triples count as data, so `qel:s` matches them. What the query's own rules derive stays
/// hidden from `qel:s`, and `ex:p(S, O)` sees it with all that it entails.
#[derive(Debug)]
pub struct Inference<'a> {
    query: &'a Query,
    regime: Regime,
    schema: Schema,
    question: Option<Query>,
    rounds: usize,
    limits: Limits,
}

impl<'a> Inference<'a> {
    /// Starts on a checked query.
    pub fn new(query: &'a Query, regime: Regime) -> Self {
        let schema = Schema::default();
        let question = Some(Relations::new(query, &schema).ask_for_schema(regime));
        Self { query, regime, schema, question, rounds: 0, limits: Limits::default() }
    }

    /// Holds the rewritten query to `limits` instead of the default ones.
    #[must_use]
    pub fn within(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// The query to run next, until the schema is known.
    pub fn question(&self) -> Option<&Query> {
        self.question.as_ref()
    }

    /// Takes all rows of the last question.
    ///
    /// # Errors
    /// The schema and the query's rules depend on each other in a way that has no meaning.
    pub fn learn(&mut self, rows: &[RowBatch]) -> Result<(), Vec<Diagnostic>> {
        let schema = Schema::from_rows(rows);
        let next = Relations::new(self.query, &schema).ask_for_schema(self.regime);
        let is_settled = schema.len() == self.schema.len() || self.question.as_ref() == Some(&next);
        self.rounds += 1;
        if !is_settled && self.rounds == MOST_ROUNDS {
            let message =
                format!("the schema still changes after {MOST_ROUNDS} rounds of entailment");
            return Err(vec![Diagnostic::new(message, &self.query.goal.span).with_hint(
                "a rule that derives schema must not negate what that schema entails",
            )]);
        }
        self.schema = schema;
        self.question = (!is_settled).then(|| checked(next, &self.limits)).transpose()?;
        Ok(())
    }

    /// The query with its entailment. It is unchanged if the schema says nothing.
    ///
    /// # Errors
    /// The schema closes a recursion through an aggregate or a starred literal of the query.
    pub fn rewritten(self) -> Result<Cow<'a, Query>, Vec<Diagnostic>> {
        if self.schema.len() == 0 {
            return Ok(Cow::Borrowed(self.query));
        }
        checked(Relations::new(self.query, &self.schema).rewrite(), &self.limits).map(Cow::Owned)
    }
}

fn checked(query: Query, limits: &Limits) -> Result<Query, Vec<Diagnostic>> {
    check_size(&query, limits).map_err(|refusal| vec![refusal])?;
    let with_hint = |error: Diagnostic| {
        error.with_hint("the schema makes this literal match what its own rule derives")
    };
    check_meaning(&query)
        .map_err(|errors| errors.into_iter().map(with_hint).collect::<Vec<_>>())?;
    Ok(query)
}
