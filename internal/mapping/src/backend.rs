//! A source with its mappings, as a backend.

use qel_backend::{Backend, Context, Freshness, Result, RowStream, Translation, async_trait};
use qel_mediator::{Mediator, Source};
use qel_model::{Capabilities, Query, Summary};

use crate::Mapping;

/// A source that also holds what its mappings derive. It is read-only.
#[derive(Debug)]
pub struct Mapped {
    source: Source,
    /// Finishes the rewritten queries that the source cannot take whole.
    mediator: Mediator,
    mappings: Vec<Mapping>,
}

impl Mapped {
    /// Each of `mappings` sees the source and what those before it derive.
    pub fn new(source: Source, mappings: Vec<Mapping>) -> Self {
        Self { mediator: Mediator::new(vec![source.clone()]), source, mappings }
    }

    fn rewrite(&self, query: &Query) -> Query {
        self.mappings.iter().rev().fold(query.clone(), |query, mapping| mapping.rewrite(&query))
    }

    /// `query` in the source's language, if the source takes it whole.
    fn pushed(&self, query: &Query) -> Option<Translation> {
        let is_able = self.source.capabilities().lacks(&qel_rules::needs(query)).is_empty();
        is_able.then(|| self.source.backend().translate(query).ok()).flatten()
    }
}

#[async_trait]
impl Backend for Mapped {
    fn capabilities(&self) -> Capabilities {
        self.mediator.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        let query = self.rewrite(query);
        self.pushed(&query).map_or_else(|| self.mediator.translate(&query), Ok)
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let query = self.rewrite(query);
        if self.pushed(&query).is_some() {
            return self.source.backend().execute(&query, context).await;
        }
        // The caller decides on a partial answer: only it knows whether missing rows make others wrong.
        self.mediator.execute(&query, &context.clone().with_partial_answers(false)).await
    }

    fn keeps_spelling(&self) -> bool {
        self.source.backend().keeps_spelling()
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let stated = self.source.backend().describe(context).await?;
        Ok(stated
            .map(|stated| self.mappings.iter().fold(stated, |it, mapping| mapping.describe(it))))
    }

    async fn freshness(&self, context: &Context) -> Result<Freshness> {
        self.source.backend().freshness(context).await
    }
}
