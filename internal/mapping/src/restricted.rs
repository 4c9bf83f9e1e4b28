//! A source of which only a part can be seen, as a backend.

use qel_backend::{Backend, Context, Result, RowStream, Translation, async_trait};
use qel_mediator::Mediator;
use qel_model::{Capabilities, Query, Summary};

use crate::Subset;

/// The triples of some sources that a [`Subset`] selects. It is read-only.
#[derive(Debug)]
pub struct Restricted {
    all: Mediator,
    subset: Subset,
}

impl Restricted {
    /// Shows of `all` only `subset`.
    pub fn new(all: Mediator, subset: Subset) -> Self {
        Self { all, subset }
    }
}

#[async_trait]
impl Backend for Restricted {
    fn capabilities(&self) -> Capabilities {
        self.all.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        self.all.translate(&self.subset.rewrite(query))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        Backend::execute(&self.all, &self.subset.rewrite(query), context).await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        Ok(self.all.describe(context).await?.map(|summary| self.subset.describe(summary)))
    }
}
