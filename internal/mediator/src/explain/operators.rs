//! Asks the engine and the backends for the operators of a program that has not run.

use futures::future::BoxFuture;
use qel_backend::{Context, Result};
use qel_engine::{BoxError, Estimate, Evaluation, External, Fetched, Keys, Store};

use crate::Source;
use crate::failure::name_source;
use crate::plan::{Part, Program, Route, Split};

/// Leaves with each request and each residual program what a run would have left there, without its figures.
pub(crate) async fn collect(
    program: &Program,
    sources: &[Source],
    context: &Context,
) -> Result<()> {
    match program {
        Program::Concat { part, .. } => of_part(part, sources, context).await,
        Program::Split(split) => of_split(split, sources, context).await,
    }
}

async fn of_part(part: &Part, sources: &[Source], context: &Context) -> Result<()> {
    for target in &part.targets {
        let source = &sources[target.source];
        match &target.route {
            Route::Direct(request) => {
                let operators = source.backend().explain(&request.query, context).await;
                request.operators.record(operators.map_err(|error| name_source(source, &error))?);
            }
            Route::Split(split) => of_split(split, sources, context).await?,
        }
    }
    Ok(())
}

fn of_split<'a>(
    split: &'a Split,
    sources: &'a [Source],
    context: &'a Context,
) -> BoxFuture<'a, Result<()>> {
    Box::pin(async move {
        let parts: Vec<_> = split
            .parts
            .iter()
            .map(|(name, part)| (name.clone(), Unfetched(part.estimate())))
            .collect();
        let (residual, own) = (split.residual.clone(), context.clone());
        let planning = crate::run::on_own_thread(move || {
            let store = Store::default();
            let evaluation = Evaluation::new(&store).with_context(&own);
            let evaluation = parts
                .iter()
                .fold(evaluation, |it, (name, part)| it.with_external(name.clone(), part));
            evaluation.explain(&residual).map_err(|error| error.in_call(&own))
        });
        split.operators.record(context.run(planning).await?);
        for (_, part) in &split.parts {
            of_part(part, sources, context).await?;
        }
        Ok(())
    })
}

/// A part of which only the size is known.
struct Unfetched(Estimate);

impl External for Unfetched {
    fn estimate(&self) -> Estimate {
        self.0.clone()
    }

    fn fetch(&self, _: Option<Keys<'_>>) -> Result<Fetched<'_>, BoxError> {
        Err("a query that is only explained fetches nothing".into())
    }
}
