//! What stands around the lowered query of SPARQL: the time for `NOW()` before it, and its output after it.

use std::borrow::Cow;
use std::time::SystemTime;

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, RowStream};
use qel_mediator::Plan;
use qel_model::oxrdf::Literal;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Operator, Query, RowBatch};
use qel_sparql::{Output, Service};

use crate::Prepared;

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
            format!(
                "{} from {endpoint}, fetched first, with the values that the patterns before it bind\n{}",
                service.predicate, service.text
            ),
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
