//! A peer that answers others.

use std::sync::Arc;
use std::time::Duration;

use qel_backend::{Backend, Context, Error, ErrorKind, Notice, Result, RowStream, async_trait};
use qel_mediator::{Mediator, Source, describe_age, position_of};
use qel_model::Capabilities;
use qel_net::{Call, Caller, Handler, Identity, Multiaddr, Node, Offer, PeerId, Updated};

use super::{NetworkSources, Settings, SourceCache};
use crate::admission::Admission;
use crate::update::flatten;
use crate::{Input, Peer, Update, UpdateLanguage};

/// A peer that serves its sources to the network, from [`PeerBuilder::serve`](crate::PeerBuilder::serve).
///
/// Dropping it is like a crash: its hubs name it as failed until its lease is over. [`stop`](Self::stop) withdraws.
#[derive(Debug)]
pub struct Server {
    peer: Peer,
    node: Node,
}

impl Server {
    /// Its id.
    pub fn id(&self) -> PeerId {
        self.node.id()
    }

    /// Where others can join it, each address ending in its id.
    pub fn addresses(&self) -> &[Multiaddr] {
        self.node.addresses()
    }

    /// The peer itself, whose queries are answered from its own sources and the network together.
    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    /// Withdraws from its hubs, and gives the answers under way a few seconds to end.
    pub async fn stop(self) {
        self.node.stop().await;
    }

    pub(super) async fn start(
        mut peer: Peer,
        settings: Settings,
        identity: Identity,
    ) -> Result<Self> {
        let Settings { mut config, selection, .. } = settings;
        config.limits = *peer.limits();
        selection.check().map_err(Error::config)?;
        let offered = selection.apply_to(peer.mediator());
        let store = peer.sole_store().filter(|_| selection.is_everything());
        let service = Service {
            replica: store.clone().filter(|_| config.follow.is_some()),
            store,
            sources: SourceCache::new(offered.clone()),
            capabilities: offered
                .capabilities()
                .intersection(&selection.narrow.unwrap_or_else(Capabilities::all)),
            offered,
            time_to_describe: peer.limits().time(),
            admission: Arc::clone(&peer.admission),
            own: peer.clone(),
        };
        let node = Node::serve(config, identity, Arc::new(service)).await?;
        peer.joined = Some(Arc::new(NetworkSources::new(node.network(), peer.mediator())));
        Ok(Self { peer, node })
    }
}

struct Service {
    offered: Mediator,
    capabilities: Capabilities,
    /// Adds a hub's members to what it offers itself.
    sources: SourceCache,
    admission: Arc<Admission>,
    /// The peer without its network, for updates.
    own: Peer,
    /// The store, if it is exactly what is offered.
    store: Option<Source>,
    /// The same, if it follows another.
    replica: Option<Source>,
    time_to_describe: Duration,
}

#[async_trait]
impl Handler for Service {
    async fn offer(&self) -> Result<Option<Offer>> {
        if self.offered.sources().is_empty() {
            return Ok(None);
        }
        let context =
            self.admission.tag_context(&Context::default()).with_timeout(self.time_to_describe);
        let summary = context.run(self.offered.describe(&context)).await?;
        Ok(Some(Offer::new(self.capabilities.clone(), summary.map(Arc::new))))
    }

    async fn admit(&self, caller: Caller) -> Result<()> {
        self.admission.throttle(caller.ip).await
    }

    async fn query(&self, call: Call, context: &Context) -> Result<RowStream> {
        let pass = self.admission.admit(context).await?;
        let context = pass.context().clone();
        pass.limit(async {
            let mediator = match &call.network {
                Some(network) => &self.sources.mediator(network, &context).await?,
                None => {
                    if let Some(replica) = self.replica.as_ref().filter(|_| !call.is_chosen) {
                        let (position, age) = position_of(replica, &context).await?;
                        let warning =
                            format!("a replica answered, {}", describe_age(position, age));
                        context.notify(Notice::Warning(warning));
                    }
                    &self.offered
                }
            };
            Backend::execute(mediator, &call.query, &context).await
        })
        .await
    }

    fn store(&self) -> Result<Arc<dyn Backend>> {
        let rule = "an origin or a replica serves one store whole: \
                    it has one source, and no mappings, `views` or `[offer]` of schemas or patterns";
        let store = self.store.as_ref().ok_or_else(|| Error::config(rule))?;
        Ok(Arc::clone(store.backend()))
    }

    async fn update(
        &self,
        _: Caller,
        request: qel_net::Update,
        context: &Context,
    ) -> Result<Updated> {
        let pass = self.admission.admit(context).await?;
        let store = self.own.store_for_others(request.source.as_deref())?;
        let language = [UpdateLanguage::Mel, UpdateLanguage::Sparql]
            .into_iter()
            .find(|language| language.name() == request.language)
            .ok_or_else(|| Error::unsupported("the languages of updates are `mel` and `sparql`"))?;
        let input = Input::new("update", request.text).within(*self.own.limits());
        let parse = move || Update::parse(language, input);
        let parsed = tokio::task::spawn_blocking(parse).await;
        let update = parsed.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?;
        let (update, context) = (update.map_err(flatten)?, pass.context());
        let outcome = if request.dry_run {
            let patch = self.own.preview(store, &update, context).await;
            patch.map(|patch| Updated::Previewed(patch.changes))
        } else {
            self.own.update(store, &update, context).await.map(Updated::Applied)
        };
        outcome.map_err(|error| pass.explain(flatten(error)))
    }
}
