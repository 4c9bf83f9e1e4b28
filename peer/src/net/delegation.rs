//! Leaves a query's plan to the hub, close to the data, unless the hub cannot make it.

use std::sync::Arc;

use qel_backend::{Backend, Context, ErrorKind, Result, RowStream, Translation, async_trait};
use qel_mediator::Mediator;
use qel_model::{Capabilities, Query};
use qel_net::Network;

use super::sources::SourceCache;

/// A whole network behind one hub, as one source.
///
/// This peer plans itself if the query needs a feature that the hub's release may lack, or if the
/// hub declines it because a provider must know who asks.
pub(super) struct Delegating {
    pub hub: Arc<dyn Backend>,
    pub network: Network,
    pub sources: Arc<SourceCache>,
}

#[async_trait]
impl Backend for Delegating {
    fn capabilities(&self) -> Capabilities {
        Mediator::new(Vec::new()).capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        self.hub.translate(query)
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        if self.hub.capabilities().lacks(&qel_rules::needs(query)).is_empty() {
            match self.hub.execute(query, context).await {
                Err(error) if error.kind() == ErrorKind::Unsupported => {}
                outcome => return outcome,
            }
        }
        let (mediator, _) = self.sources.mediator(&self.network, context).await?;
        mediator.execute(query, context).await
    }
}
