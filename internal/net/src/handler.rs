//! What a serving node asks of its owner.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use libp2p::PeerId;
use qel_backend::model::{Capabilities, Query, Summary};
use qel_backend::{Backend, Context, Error, Result, RowStream, async_trait};
use serde::{Deserialize, Serialize};

use crate::wire::is_default;
use crate::{Network, Update, Updated};

/// Answers the requests of other peers. Only callers that the allow-list admits get this far.
#[async_trait]
pub trait Handler: Send + Sync {
    /// What this peer offers now, or `None` if it holds no data. It is asked every
    /// [`refresh`](crate::Config::refresh), and each change goes to the hubs.
    async fn offer(&self) -> Result<Option<Offer>>;

    /// Lets a request of any kind in, once its head has come. By default all are.
    async fn admit(&self, _: Caller) -> Result<()> {
        Ok(())
    }

    /// Whether answers depend on who asks, so that each [`Call`] needs its `asker`. By default they do not.
    fn needs_asker(&self) -> bool {
        false
    }

    /// Answers a query. `context` is cancelled when the caller leaves.
    async fn query(&self, call: Call, context: &Context) -> Result<RowStream>;

    /// Applies an update from one of the [`writers`](crate::Config::writers). By default none is taken.
    async fn update(&self, _: Caller, _: Update, _: &Context) -> Result<Updated> {
        Err(Error::unsupported("this peer takes no updates"))
    }

    /// The store of a node that [`replicates`](crate::Config::replicates). It is all that the node offers.
    ///
    /// # Errors
    /// When there is no such store, as by default.
    fn store(&self) -> Result<Arc<dyn Backend>> {
        Err(Error::config("this peer has no store to replicate"))
    }
}

/// A query from another peer.
#[derive(Debug)]
#[non_exhaustive]
pub struct Call {
    /// Who sent it.
    pub caller: Caller,
    /// Who has signed it. That is checked only in a named network, and if the handler
    /// [needs it](Handler::needs_asker).
    pub asker: Option<Asker>,
    /// The query, checked and in normal form.
    pub query: Query,
    /// The network to answer from, beside this peer's own data. Only a hub is given one.
    pub network: Option<Network>,
    /// Whether the asker has planned over the network, and chosen this peer among any copies.
    pub is_chosen: bool,
    /// Whether the asker plans the query itself if a hub declines it as [`Error::unsupported`].
    pub can_plan: bool,
}

/// The peer that a query comes from, through however many hubs.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Asker {
    /// The id, proven by its signature of the query.
    pub id: PeerId,
    /// Its name on the roster of a named network.
    pub name: Option<String>,
    /// Its groups there.
    pub groups: BTreeSet<String>,
}

/// The other end of a connection. For a forwarded request, that is the last hub on its way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Caller {
    /// The id, proven by the connection's handshake.
    pub peer: PeerId,
    /// The IP address, unless this node dialled the caller by name.
    pub ip: Option<IpAddr>,
}

/// What a provider can do and what it holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    /// The queries that it wants to be sent whole.
    #[serde(deserialize_with = "crate::wire::known_capabilities")]
    pub capabilities: Capabilities,
    /// Its contents. A provider without a summary may hold anything.
    pub summary: Option<Arc<Summary>>,
    /// Whether the data can be written to at any moment, so that each query must have the summary confirmed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub volatile: bool,
    /// Whether its answers depend on who asks.
    #[serde(default, skip_serializing_if = "is_default")]
    pub personal: bool,
}

impl Offer {
    /// An offer of the data that `summary` describes.
    pub fn new(capabilities: Capabilities, summary: Option<Arc<Summary>>) -> Self {
        Self { capabilities, summary, volatile: false, personal: false }
    }

    /// The namespaces of the properties and classes in the data.
    pub fn schemas(&self) -> BTreeSet<&str> {
        let iris = self.summary.iter().flat_map(|summary| {
            summary.properties.keys().chain(summary.classes.iter().flat_map(|all| all.keys()))
        });
        iris.filter_map(|iri| Some(&iri[..=iri.rfind(['#', '/', ':'])?])).collect()
    }
}
