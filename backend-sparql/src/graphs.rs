//! What `qel:quad` means at an endpoint.
//!
//! It matches the endpoint's named graphs. The source's own IRI names the default graph, and is the
//! only graph of an endpoint that has no named one, as a file's IRI is for a Turtle file.

use qel_backend::{Context, Error, Result};
use qel_model::oxrdf::NamedNode;
use qel_model::{Literal, Predicate, Query};

use crate::http::Client;
use crate::results;
use crate::select::Select;

/// The graphs of an endpoint, each variant with the IRI that names its default graph.
#[derive(Debug, Clone)]
pub(crate) enum Graphs {
    /// It has, or may have, named graphs.
    Named(Option<NamedNode>),
    DefaultOnly(NamedNode),
}

impl Graphs {
    /// What is assumed before the endpoint is asked.
    pub(crate) fn assumed(client: &Client) -> Self {
        Self::Named(Some(client.settings.own_iri.clone()))
    }

    /// Asks the endpoint, if `query` depends on the answer.
    pub(crate) async fn for_query(
        query: &Query,
        client: &Client,
        context: &Context,
    ) -> Result<Self> {
        let mut atoms = query.bodies().flatten().flat_map(Literal::atoms);
        if atoms.any(|atom| atom.predicate == Predicate::Quad)
            && !has_named(client, context).await?
        {
            return Ok(Self::DefaultOnly(client.settings.own_iri.clone()));
        }
        Ok(Self::assumed(client))
    }

    pub(crate) fn default_name(&self) -> Option<&NamedNode> {
        match self {
            Self::Named(name) => name.as_ref(),
            Self::DefaultOnly(name) => Some(name),
        }
    }
}

/// Whether the source has a triple in a named graph.
pub(crate) async fn has_named(client: &Client, context: &Context) -> Result<bool> {
    if !client.settings.graphs.is_empty() {
        return Ok(true);
    }
    let text = "SELECT ?g WHERE { GRAPH ?g { ?s ?p ?o } } LIMIT 1";
    let select = Select::plain(text.to_owned(), &["?g"]);
    match client.query(&select, context).await {
        // A store of triples, such as Wikidata's, refuses `GRAPH` itself.
        Err(refusal) if refusal.is_of_query() => Ok(false),
        reply => {
            let (reply, mut found) = (reply.map_err(Error::from)?, false);
            results::read(&reply.start[..], &select.variables, "", &mut |_| {
                found = true;
                Ok(())
            })?;
            Ok(found)
        }
    }
}
