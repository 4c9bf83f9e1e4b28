//! What stands around the lowered query of SPARQL: `SERVICE` before it, and its output after it.

use std::borrow::Cow;
use std::time::SystemTime;

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, Error, ErrorKind, Reservation, Result, RowStream};
use qel_mediator::{Mediator, Plan};
use qel_model::oxrdf::Literal;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Operator, Query, RowBatch};
use qel_sparql::{Output, Service};

use crate::{Peer, Prepared};

impl Peer {
    /// `query` as the sources are to get it: with the time for `NOW()`, and the rows of its `services`.
    pub(crate) async fn completed<'q>(
        &self,
        query: Cow<'q, Query>,
        services: &[Service],
        context: &Context,
    ) -> Result<Cow<'q, Query>> {
        let mut query = with_now(query);
        // The rows count as memory until the query holds them.
        let mut held = context.reserve();
        for service in services {
            let rows = match self.service_rows(service, &mut held, context).await {
                Err(_) if service.silent && context.check().is_ok() => None,
                outcome => Some(outcome?),
            };
            service.fill_in(query.to_mut(), rows.as_deref());
        }
        Ok(query)
    }

    fn service_rows<'a>(
        &'a self,
        service: &'a Service,
        held: &'a mut Reservation,
        context: &'a Context,
    ) -> BoxFuture<'a, Result<Vec<RowBatch>>> {
        Box::pin(async move {
            let refusal = |cause: String| Error::new(ErrorKind::Query, cause);
            let name = (service.endpoint.as_ref())
                .ok_or_else(|| refusal("SERVICE takes no variable for its endpoint".to_owned()))?;
            let source = self.source_at(name.as_str()).ok_or_else(|| {
                refusal(format!("SERVICE reaches only configured sources, and none is {name}"))
            })?;
            let lowered = &service.lowered;
            let checked = qel_rules::check_within(&lowered.query, context.limits());
            if let Some(fault) =
                lowered.unknown_function.clone().or_else(|| checked.err()?.into_iter().next())
            {
                return Err(refusal(fault.message));
            }
            // A failed service is an error, or is left out if it is SILENT. It is never partial.
            let context = &context.clone().with_partial_answers(false);
            let query =
                self.completed(Cow::Borrowed(&lowered.query), &lowered.services, context).await?;
            let rows = Mediator::new(vec![source]).execute(&query, context).await?;
            // One copy is kept, and another is made of it.
            let keep = |rows: RowBatch| {
                let bytes = rows.byte_len() + rows.len() * rows.width() * size_of::<usize>();
                std::future::ready(held.grow(2 * bytes).map(|()| rows))
            };
            converted(rows, &lowered.output, context).and_then(keep).try_collect().await
        })
    }
}

/// `query` with the present time for `NOW()`.
pub(crate) fn with_now(query: Cow<'_, Query>) -> Cow<'_, Query> {
    let now = || humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    match qel_rules::with_now(&query, || Literal::new_typed_literal(now(), xsd::DATE_TIME)) {
        Cow::Borrowed(_) => query,
        Cow::Owned(replaced) => Cow::Owned(replaced),
    }
}

/// `plan`, with the services of `prepared` before its operators, and its output above them.
pub(crate) fn with_own_operators(mut plan: Plan, prepared: &Prepared) -> Plan {
    let service = |service: &Service| {
        let endpoint =
            service.endpoint.as_ref().map_or("a variable".to_owned(), ToString::to_string);
        Operator::new(
            "Service",
            format!("{} from {endpoint}, fetched first\n{}", service.predicate, service.text),
        )
    };
    plan.tree.inputs.splice(0..0, prepared.services.iter().map(service));
    let above = match prepared.output {
        Output::Rows => return plan,
        Output::FirstColumns(_) => Operator::new("Project", "without the sort keys"),
        Output::Template(_) => Operator::new("Construct", "the template's triples for each row"),
    };
    plan.tree = above.with_inputs([plan.tree]);
    plan
}

/// The answer that `output` makes of `rows`.
pub(crate) fn converted(rows: RowStream, output: &Output, context: &Context) -> RowStream {
    if matches!(output, Output::Rows) {
        return rows;
    }
    let start = (rows, RowBatch::default(), 0, output.converter(), context.reserve());
    stream::try_unfold(
        start,
        |(mut rows, mut batch, mut taken, mut converter, mut held)| async move {
            while taken == batch.len() {
                let Some(next) = rows.try_next().await? else { return Ok(None) };
                (batch, taken) = (next, 0);
            }
            let mut rest = batch.rows().skip(taken);
            let made = converter.convert(&mut rest);
            taken = batch.len() - rest.len();
            drop(rest);
            held.resize(converter.bytes() + made.byte_len())?;
            // One batch of rows can make many of triples, and the async thread must not be held up.
            tokio::task::coop::consume_budget().await;
            Ok(Some((made, (rows, batch, taken, converter, held))))
        },
    )
    .boxed()
}
