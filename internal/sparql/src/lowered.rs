//! A SPARQL query as one query of the model, and what makes the answer from its rows.

use qel_model::{Diagnostic, Query, Rule};
use spargebra::Query as Sparql;

use crate::lower::Lowerer;
use crate::output::{Output, Template};
use crate::{Dataset, Service};

/// A query that the sources can be asked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Lowered {
    /// What to ask the sources, once each of `services` has been [filled in](Service::fill_in).
    pub query: Query,
    /// What kind of answer the SPARQL query has.
    pub form: Form,
    /// How the rows of `query` become those of the answer.
    pub output: Output,
    /// The `SERVICE` clauses, outside any other.
    pub services: Vec<Service>,
    /// Whether `FROM` or the protocol chose the graphs.
    pub has_dataset: bool,
    /// A call of a function that qel lacks. The text is valid SPARQL, but `query` cannot be run.
    pub unknown_function: Option<Diagnostic>,
}

/// The kinds of answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// `SELECT`.
    Rows,
    /// `ASK`: no column, and one row for yes.
    Boolean,
    /// `CONSTRUCT` and `DESCRIBE`: rows of subject, predicate and object.
    Graph,
}

impl Lowered {
    /// Lowers `sparql`, over `dataset` in the place of its own, and with `rules` beside the data.
    pub(crate) fn new(sparql: &Sparql, dataset: Option<Dataset>, rules: &[Rule]) -> Self {
        let own_dataset = sparql.dataset().map(|own| Dataset {
            default: own.default.clone(),
            named: own.named.clone().unwrap_or_default(),
        });
        let dataset = dataset.or(own_dataset);
        let base = sparql.base_iri().map(|base| base.as_str());
        let mut lowerer = Lowerer::new(dataset.as_ref(), base, rules);
        let (form, goal, output) = match sparql {
            Sparql::Select { pattern, .. } => {
                let (goal, shown) = lowerer.select(pattern, |_| true);
                let output = Output::first_columns(shown, &goal);
                (Form::Rows, goal, output)
            }
            Sparql::Construct { pattern, template, .. } => {
                let (goal, shown) = lowerer.select(pattern, |it| Template::uses(template, it));
                let template = Template::new(template, &goal.columns[..shown]);
                (Form::Graph, goal, Output::Template(template.into()))
            }
            Sparql::Ask { pattern, .. } => (Form::Boolean, lowerer.ask(pattern), Output::Rows),
            Sparql::Describe { pattern, .. } => {
                (Form::Graph, lowerer.describe(pattern), Output::Rows)
            }
        };
        lowerer.finish(goal, form, output)
    }
}
