//! The case that needs no plan: one source, in memory, which takes every query.

use futures::{StreamExt, TryStreamExt};
use qel_backend::{Context, Result, RowStream, stream_of};
use qel_model::Query;

use crate::Source;
use crate::failure::name_source;

/// The answer of `source` alone, unless it may lack something that `query` needs.
///
/// A small query is answered on the calling thread, since a hop to another would take longer.
pub(crate) async fn execute(
    source: &Source,
    query: &Query,
    context: &Context,
) -> Option<Result<RowStream>> {
    let resident = source.resident(context)?;
    if let Some(rows) = resident.answer_if_brief(query, context) {
        return Some(Ok(stream_of(rows)));
    }
    drop(resident);
    // Only a run knows how to do without a source.
    if context.allows_partial() {
        return None;
    }
    let (source, rows) =
        (source.clone(), source.backend().execute(&qel_rules::normalize(query), context).await);
    Some(match rows {
        Ok(rows) => Ok(rows.map_err(move |error| name_source(&source, &error)).boxed()),
        Err(error) => Err(name_source(&source, &error)),
    })
}
