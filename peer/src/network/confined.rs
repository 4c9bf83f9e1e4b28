//! A peer's sources, as far as it offers them.

use std::sync::Arc;

use qel_backend::{Backend, Context, Result, RowStream, Translation, async_trait};
use qel_mediator::{Mediator, Source};
use qel_model::{Capabilities, Query, Summary};

use super::Selection;

/// A mediator that knows only the triples of `all` that `selection` names.
pub(super) fn confine(all: &Mediator, selection: &Selection) -> Mediator {
    if selection.is_everything() || all.sources().is_empty() {
        return all.clone();
    }
    let confined = Confined { all: all.clone(), selection: selection.clone() };
    Mediator::new(vec![Source::new("offer", Arc::new(confined))])
}

struct Confined {
    all: Mediator,
    selection: Selection,
}

#[async_trait]
impl Backend for Confined {
    fn capabilities(&self) -> Capabilities {
        self.all.capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        self.all.translate(&self.selection.confine(query))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        Backend::execute(&self.all, &self.selection.confine(query), context).await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        Ok(self.all.describe(context).await?.map(|summary| self.selection.describe(summary)))
    }
}
