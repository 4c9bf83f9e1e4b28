//! SPARQL's `SERVICE`. Each clause is answered before the query around it, which gets its rows as a table.

mod keys;
mod request;

use std::borrow::Cow;
use std::collections::BTreeMap;

use futures::TryStreamExt;
use futures::future::BoxFuture;
use qel_backend::{Context, Error, ErrorKind, Reservation, Result};
use qel_mediator::Mediator;
use qel_model::oxrdf::NamedNode;
use qel_model::{EncodedTerm, Query, RowBatch, encode_term};
use qel_sparql::Service;

use self::request::{Keys, Request, column_names, key_columns};
use crate::Peer;
use crate::sparql::with_now;

impl Peer {
    /// `query` as `mediator` is to get it: with the time for `NOW()`, and the rows of its `services`.
    pub(crate) async fn completed<'q>(
        &self,
        query: Cow<'q, Query>,
        services: &[Service],
        mediator: &Mediator,
        context: &Context,
    ) -> Result<Cow<'q, Query>> {
        let mut query = with_now(query);
        // The rows count as memory until the query holds them.
        let mut held = context.reserve();
        for (index, service) in services.iter().enumerate() {
            let keys = outer_keys(&query, &services[index..], mediator, context).await?;
            let rows = self.service_rows(service, keys, &mut held, context).await?;
            service.fill_in(query.to_mut(), Some(&rows));
        }
        Ok(query)
    }

    /// The rows of `service` at each of its endpoints. If a variable names those, it is the last column.
    fn service_rows<'a>(
        &'a self,
        service: &'a Service,
        keys: Option<Keys>,
        held: &'a mut Reservation,
        context: &'a Context,
    ) -> BoxFuture<'a, Result<Vec<RowBatch>>> {
        Box::pin(async move {
            let width = column_names(service).len();
            if let Some(endpoint) = &service.endpoint {
                return self
                    .rows_at(endpoint.as_str(), service, keys.as_ref(), held, context)
                    .await;
            }
            let mut all = Vec::new();
            for (endpoint, keys) in self.endpoints(keys, width) {
                let mut name = String::new();
                let name = encode_term(&NamedNode::new_unchecked(&*endpoint), &mut name);
                for rows in self.rows_at(&endpoint, service, keys.as_ref(), held, context).await? {
                    let mut named = RowBatch::new(width + 1);
                    rows.rows().for_each(|row| named.push(row.cells().chain([Some(name)])));
                    all.push(named);
                }
            }
            Ok(all)
        })
    }

    async fn rows_at(
        &self,
        endpoint: &str,
        service: &Service,
        keys: Option<&Keys>,
        held: &mut Reservation,
        context: &Context,
    ) -> Result<Vec<RowBatch>> {
        // A failed service is an error, or is left out if it is SILENT. It is never partial.
        let context = &context.clone().with_partial_answers(false);
        let outcome = match self.source_at(endpoint) {
            Some(source) => Request { peer: self, service, source, context }.rows(keys, held).await,
            None => {
                let message =
                    format!("SERVICE reaches only configured sources, and none is <{endpoint}>");
                Err(Error::new(ErrorKind::Query, message))
            }
        };
        if outcome.is_err() && service.silent && context.check().is_ok() {
            let mut unbound = RowBatch::new(column_names(service).len());
            unbound.push([]);
            return Ok(vec![unbound]);
        }
        outcome
    }

    /// Each value that `keys` have in `column`, with its own keys. Without any, every configured endpoint.
    fn endpoints(&self, keys: Option<Keys>, column: usize) -> BTreeMap<String, Option<Keys>> {
        let Some(Keys { mut columns, rows }) =
            keys.clone().filter(|it| it.columns.last() == Some(&column))
        else {
            return self.endpoint_iris().map(|iri| (iri.to_owned(), keys.clone())).collect();
        };
        columns.pop();
        let mut endpoints = BTreeMap::<_, Option<Keys>>::new();
        for key in rows.rows() {
            let Some(iri) =
                key.get(columns.len()).filter(|it| it.is_iri()).and_then(EncodedTerm::text)
            else {
                continue;
            };
            let fresh = || Keys { columns: columns.clone(), rows: RowBatch::new(columns.len()) };
            let own = endpoints
                .entry(iri.to_owned())
                .or_insert_with(|| (!columns.is_empty()).then(fresh));
            own.iter_mut().for_each(|own| own.rows.push(key.cells()));
        }
        endpoints
    }
}

/// The values that `query` can join the first of `pending` with, unless it can join with any.
async fn outer_keys(
    query: &Query,
    pending: &[Service],
    mediator: &Mediator,
    context: &Context,
) -> Result<Option<Keys>> {
    let service = &pending[0];
    let endpoint_column = service.endpoint.is_none().then(|| column_names(service).len());
    // The call's first argument numbers the rows.
    let arguments = Vec::from_iter(
        key_columns(service).into_iter().chain(endpoint_column).map(|column| column + 1),
    );
    let predicates: Vec<_> = pending.iter().map(|service| &service.predicate).collect();
    let Some(found) = keys::key_query(query, &service.predicate, &arguments, &predicates) else {
        return Ok(None);
    };
    let columns: Vec<_> = found.arguments.iter().map(|argument| argument - 1).collect();
    let (mut rows, mut held) = (RowBatch::new(columns.len()), context.reserve());
    let mut batches = mediator.execute(&found.query, context).await?;
    while let Some(batch) = batches.try_next().await? {
        held.grow(2 * batch.byte_len())?;
        for key in batch.rows() {
            // An unbound variable joins with anything, and a blank node with nothing of a service's.
            let Some(terms) = key.cells().collect::<Option<Vec<_>>>() else { return Ok(None) };
            if !terms.iter().any(|term| term.is_blank()) {
                rows.push(key.cells());
            }
        }
    }
    Ok(Some(Keys { columns, rows }))
}
