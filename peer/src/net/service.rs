//! Answers the requests that a serving node takes.

use std::sync::Arc;

use qel_backend::{Backend, Context, Error, ErrorKind, Notice, Result, RowStream, async_trait};
use qel_mapping::{Credentials, Restricted};
use qel_mediator::{Mediator, Source, describe_age, position_of};
use qel_model::Capabilities;
use qel_net::{Asker, Call, Caller, Config, Handler, Network, Offer, Updated};

use super::sources::{Principal, SourceCache};
use crate::update::flatten;
use crate::{Input, Peer, Update, UpdateLanguage};

const ANONYMOUS: &str = "a provider with access rules could not tell who asks, and gave only what \
                         anyone may see: a peer on the way is of a release that knows no signatures";

pub(super) struct Service {
    /// The peer without its network.
    own: Peer,
    /// What it offers to a stranger.
    offered: Mediator,
    /// The same, if it is less than all.
    restricted: Option<Restricted>,
    capabilities: Capabilities,
    is_volatile: bool,
    /// Adds a hub's members to what it offers itself.
    sources: SourceCache,
    /// The store, if there is one and all of it is offered.
    store: Option<Source>,
    is_replica: bool,
}

impl Service {
    pub(super) fn new(
        restricted: Option<Restricted>,
        own: Peer,
        config: &Config,
        narrow: Option<Capabilities>,
    ) -> Self {
        let offered = restricted.clone().map_or_else(|| own.mediator().clone(), mediator_over);
        Self {
            capabilities: narrow
                .iter()
                .fold(offered.capabilities(), |all, narrow| all.intersection(narrow)),
            is_volatile: config.confirm_summary && own.can_be_written_to(),
            sources: SourceCache::new(offered.clone(), Principal::Anonymous),
            store: own.sole_store().filter(|_| restricted.is_none()),
            is_replica: config.follow.is_some(),
            own,
            offered,
            restricted,
        }
    }

    pub(super) fn peer(&self) -> &Peer {
        &self.own
    }

    /// What this peer itself shows to the asker of `call`.
    async fn own_data(&self, call: &Call, context: &Context) -> Result<Mediator> {
        if let Some(replica) = self.store.as_ref().filter(|_| self.is_replica && !call.is_chosen) {
            let (position, age) = position_of(replica, context).await?;
            let warning = format!("a replica answered, {}", describe_age(position, age));
            context.notify(Notice::Warning(warning));
        }
        let personal = self.restricted.as_ref().filter(|it| it.is_personal());
        match (personal, &call.asker) {
            (Some(restricted), Some(asker)) => {
                return Ok(mediator_over(restricted.for_asker(credentials(asker))));
            }
            (Some(_), None) => context.notify(Notice::Warning(ANONYMOUS.to_owned())),
            (None, _) => {}
        }
        Ok(self.offered.clone())
    }

    /// All that this hub reaches. A provider with access rules must hear from the asker itself.
    async fn whole_network(
        &self,
        network: &Network,
        call: &Call,
        context: &Context,
    ) -> Result<Mediator> {
        let (mediator, topology) = self.sources.mediator(network, context).await?;
        let mut offers = topology.peers.iter().filter_map(|peer| peer.offer());
        if call.can_plan && (self.needs_asker() || offers.any(|offer| offer.personal)) {
            return Err(Error::unsupported("a provider has access rules, so the asker must plan"));
        } else if self.needs_asker() {
            context.notify(Notice::Warning(ANONYMOUS.to_owned()));
        }
        Ok(mediator)
    }
}

#[async_trait]
impl Handler for Service {
    async fn offer(&self) -> Result<Option<Offer>> {
        if self.offered.sources().is_empty() {
            return Ok(None);
        }
        let context = self.own.admission.tag_context(&Context::default());
        let context = context.with_timeout(self.own.limits().time());
        let summary = context.run(self.offered.describe(&context)).await?;
        let mut offer = Offer::new(self.capabilities.clone(), summary.map(Arc::new));
        (offer.volatile, offer.personal) = (self.is_volatile, self.needs_asker());
        Ok(Some(offer))
    }

    async fn admit(&self, caller: Caller) -> Result<()> {
        self.own.admission.throttle(caller.ip).await
    }

    fn needs_asker(&self) -> bool {
        self.restricted.as_ref().is_some_and(Restricted::is_personal)
    }

    async fn query(&self, call: Call, context: &Context) -> Result<RowStream> {
        let permit = self.own.admission.admit(context).await?;
        let context = permit.context().clone();
        let answering = async {
            let mediator = match &call.network {
                Some(network) => self.whole_network(network, &call, &context).await?,
                None => self.own_data(&call, &context).await?,
            };
            Backend::execute(&mediator, &call.query, &context).await
        };
        permit.limit(answering).await
    }

    fn store(&self) -> Result<Arc<dyn Backend>> {
        let rule = "an origin or a replica serves one store whole: \
                    it has one source, and no schemas, patterns or access rules in `[offer]`";
        let store = self.store.as_ref().ok_or_else(|| Error::config(rule))?;
        Ok(Arc::clone(store.backend()))
    }

    async fn update(
        &self,
        _: Caller,
        request: qel_net::Update,
        context: &Context,
    ) -> Result<Updated> {
        let permit = self.own.admission.admit(context).await?;
        let store = self.own.store_for_others(request.source.as_deref())?;
        let language = [UpdateLanguage::Mel, UpdateLanguage::Sparql]
            .into_iter()
            .find(|language| language.name() == request.language)
            .ok_or_else(|| Error::unsupported("the languages of updates are `mel` and `sparql`"))?;
        let input = Input::new("update", request.text).within(*self.own.limits());
        let parse = move || Update::parse(language, input);
        let parsed = tokio::task::spawn_blocking(parse).await;
        let update = parsed.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?;
        let (update, context) = (update.map_err(flatten)?, permit.context());
        let outcome = if request.dry_run {
            let patch = self.own.preview(store, &update, context).await;
            patch.map(|patch| Updated::Previewed(patch.changes))
        } else {
            self.own.update(store, &update, context).await.map(Updated::Applied)
        };
        outcome.map_err(|error| permit.explain(flatten(error)))
    }
}

fn mediator_over(restricted: Restricted) -> Mediator {
    Mediator::new(vec![Source::new("offer", Arc::new(restricted))])
}

fn credentials(asker: &Asker) -> Credentials {
    let names = asker.name.iter().cloned().chain([asker.id.to_string()]).collect();
    Credentials { names, groups: asker.groups.clone() }
}
