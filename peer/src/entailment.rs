//! Reading the schema, and rewriting a query for what it entails.

use std::borrow::Cow;
use std::sync::LazyLock;

use futures::TryStreamExt;
use qel_backend::Context;
use qel_mediator::Mediator;
use qel_model::{Predicate, Query, RowBatch, Rule, vocab};
use qel_rules::{Inference, Regime};

use crate::{Peer, Prepared, Result};

/// What a query sees beyond the stated triples.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Entailment {
    /// Nothing
    None,
    /// Edutella's property annotations in the query, its rules, files and SQLite databases
    #[default]
    Local,
    /// The annotations in every source, which costs a request to each
    Annotations,
    /// Those, and subclasses, subproperties, domains, ranges and transitive properties
    Rdfs,
}

impl Peer {
    /// The query of `prepared`, with rules for what the sources' schema entails now.
    pub(crate) async fn entailed<'a>(
        &self,
        prepared: &'a Prepared,
        context: &Context,
    ) -> Result<Cow<'a, Query>> {
        prepared.check_runnable()?;
        let regime = match prepared.entailment {
            Entailment::None => return Ok(Cow::Borrowed(&prepared.query)),
            Entailment::Local | Entailment::Annotations => Regime::Annotations,
            Entailment::Rdfs => Regime::Rdfs,
        };
        if prepared.entailment == Entailment::Local
            && self.has_no_annotation(&prepared.query, context)
        {
            return Ok(Cow::Borrowed(&prepared.query));
        }
        let mut inference = Inference::new(&prepared.query, regime).within(*context.limits());
        while let Some(question) = inference.question() {
            // A rule that derives an annotation may read any source.
            let derives_annotations = question
                .rules
                .iter()
                .any(|rule| matches!(rule.predicate, Predicate::Iri(_)) && !rule.body.is_empty());
            let mediator = if prepared.entailment == Entailment::Local && !derives_annotations {
                self.local_mediator()
            } else {
                self.all_sources(false, context).await?
            };
            inference.learn(&first_step(&mediator, question, context).await?)?;
        }
        Ok(inference.rewritten()?)
    }

    /// Whether it is known, without a query, that neither `query` nor a local source states an annotation.
    fn has_no_annotation(&self, query: &Query, context: &Context) -> bool {
        static PROPERTIES: LazyLock<[String; 3]> =
            LazyLock::new(|| vocab::ANNOTATIONS.map(|name| [vocab::EDU, name].concat()));
        let is_annotation = |rule: &Rule| matches!(&rule.predicate, Predicate::Iri(iri) if iri.as_str().starts_with(vocab::EDU));
        !query.rules.iter().any(is_annotation)
            && self.local_mediator().is_known_to_lack(&*PROPERTIES, context)
    }
}

/// All rows of a query that another waits for. A late source must leave that one time too.
pub(crate) async fn first_step(
    mediator: &Mediator,
    query: &Query,
    context: &Context,
) -> Result<Vec<RowBatch>> {
    let context = context.with_deadline_share(crate::open::PRELIMINARY_SHARE_OF_DEADLINE);
    let mut held = context.reserve();
    let keep = |rows: RowBatch| std::future::ready(held.grow(rows.byte_len()).map(|()| rows));
    Ok(mediator.execute(query, &context).await?.and_then(keep).try_collect().await?)
}
