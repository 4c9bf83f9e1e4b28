//! Keeps a mediator in step with the network's members.

use std::sync::Arc;

use qel_backend::{Context, Result};
use qel_mediator::{Mediator, Source};
use qel_net::{Network, Survey};
use tokio::sync::Mutex;

use crate::open::{blame, sparing};

pub(super) struct Planner {
    own: Mediator,
    /// The mediator for the latest survey. Making one takes time for every provider.
    latest: Mutex<Option<(Arc<Survey>, Mediator)>>,
}

impl Planner {
    pub(super) fn new(own: Mediator) -> Self {
        Self { own, latest: Mutex::default() }
    }

    /// A mediator over this peer's own sources and every provider that `network` has now.
    pub(super) async fn mediator(&self, network: &Network, context: &Context) -> Result<Mediator> {
        let survey = network.survey(&sparing(context)).await;
        context.check().map_err(|error| match survey.missing.first() {
            Some(late) => blame(&late.label, error),
            None => error,
        })?;
        let mut latest = self.latest.lock().await;
        if let Some((_, mediator)) =
            latest.as_ref().filter(|(known, _)| Arc::ptr_eq(known, &survey))
        {
            return Ok(mediator.clone());
        }
        let sources = self.own.sources().iter().cloned().chain(sources(&survey, network));
        let mediator = self.own.clone().with_sources(sources.collect());
        *latest = Some((survey, mediator.clone()));
        Ok(mediator)
    }
}

fn sources(survey: &Survey, network: &Network) -> impl Iterator<Item = Source> {
    let providers = survey.peers.iter().filter_map(|peer| {
        let summary = peer.offer()?.summary.clone();
        let source = Source::new(peer.label(), peer.backend(network));
        Some(summary.into_iter().fold(source, Source::with_summary))
    });
    let missing =
        survey.missing.iter().map(|peer| Source::new(&peer.label, Arc::new(peer.clone())));
    providers.chain(missing)
}
