//! A query that goes to its only source as the user wrote it.

use std::time::Instant;

use futures::{StreamExt, TryStreamExt};
use qel_backend::{Context, NativeQuery, Result, RowStream};
use qel_model::Operator;

use crate::Source;
use crate::explain::{Knowledge, Outcome, Part, Plan, Share, SourceReport, Step, Usage, Work};
use crate::failure::{name_source, retrying};
use crate::run::count_rows;

pub(crate) struct NativeRequest<'a> {
    query: &'a NativeQuery,
    source: &'a Source,
    index: usize,
}

impl Source {
    /// Streams the rows of `query`, if the source takes it as the user wrote it.
    ///
    /// # Errors
    /// Here or in the stream: a failure of the source, with its name.
    pub async fn execute_native(
        &self,
        query: &NativeQuery,
        context: &Context,
    ) -> Result<Option<RowStream>> {
        match NativeRequest::offer(query, std::slice::from_ref(self), 0, context).await {
            Some(request) => request.execute(context).await,
            None => Ok(None),
        }
    }
}

impl<'a> NativeRequest<'a> {
    /// The request for `query`, if the source at `index` takes it.
    pub(crate) async fn offer(
        query: &'a NativeQuery,
        sources: &'a [Source],
        index: usize,
        context: &Context,
    ) -> Option<Self> {
        let source = &sources[index];
        let is_allowed = query.is_addressed || !source.is_narrowed;
        let is_taken = is_allowed && source.backend().takes_native(query, context).await;
        is_taken.then_some(Self { query, source, index })
    }

    /// The rows, unless the store declines after all.
    pub(crate) async fn execute(&self, context: &Context) -> Result<Option<RowStream>> {
        let source = self.source.clone();
        let rows =
            retrying(context, || self.source.backend().execute_native(self.query, context)).await;
        let rows = rows.map_err(|error| name_source(&source, &error))?;
        Ok(rows.map(|rows| rows.map_err(move |error| name_source(&source, &error)).boxed()))
    }

    /// Runs the request and drops its rows.
    pub(crate) async fn measure(&self, context: &Context) -> Result<Option<Usage>> {
        let (context, started) = (context.child(), Instant::now());
        let Some(rows) = self.execute(&context).await? else { return Ok(None) };
        let rows = count_rows(rows).await?;
        Ok(Some(Usage { requests: 1, rows, bytes: context.received(), time: started.elapsed() }))
    }

    pub(crate) fn plan(
        &self,
        sources: &[Source],
        knowledge: Option<Vec<Knowledge>>,
        measured: Option<(Usage, Outcome)>,
    ) -> Plan {
        let (NativeQuery { language, text, .. }, name) = (self.query, self.source.name());
        let detail =
            format!("to {name} for the whole query, as {language}\nas it was written\n{text}");
        let mut tree = Operator::new("Request", detail);
        if let Some((usage, _)) = measured {
            tree = tree.with_measurements(usage.rows, usage.time);
        }
        let report = |(index, source): (usize, &Source)| SourceReport {
            name: source.name().to_owned(),
            knowledge: knowledge.as_ref().map_or(Knowledge::None, |all| all[index]),
            selected: index == self.index,
            usage: measured
                .map(|(usage, _)| if index == self.index { usage } else { Usage::default() }),
        };
        let work = Work::Pushed { language, text: text.clone() };
        let part =
            Part { name: None, shares: vec![Share { sources: vec![name.to_owned()], work }] };
        Plan {
            sources: sources.iter().enumerate().map(report).collect(),
            step: Step { parts: vec![part], here: None },
            outcome: measured.map(|(_, outcome)| outcome),
            tree,
        }
    }
}
