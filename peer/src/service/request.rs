//! One `SERVICE` clause, asked of one source.

use std::borrow::Cow;
use std::sync::Arc;

use futures::{TryStreamExt, future};
use qel_backend::{Context, Error, ErrorKind, NativeQuery, Reservation, Result, RowStream};
use qel_mediator::{Mediator, Source};
use qel_model::oxrdf::{NamedNodeRef, TermRef};
use qel_model::{Feature, Literal, Query, Row, RowBatch, Table};
use qel_rules::{Dependencies, Nulls, required_variables};
use qel_sparql::Service;

use crate::Peer;
use crate::sparql::converted;

/// The keys in one request. A round number of rows would look like a server's row limit.
const BATCH: usize = 499;
/// The variable by which a row of the user's text names its key, whose terms the server may respell.
const KEY_NUMBER: &str = "qel_key_number";

/// Values that some columns of the clause must have.
#[derive(Clone)]
pub(super) struct Keys {
    pub columns: Vec<usize>,
    pub rows: RowBatch,
}

pub(super) struct Request<'a> {
    pub peer: &'a Peer,
    pub service: &'a Service,
    pub source: Source,
    pub context: &'a Context,
}

/// The columns of `service` that every solution binds, so that keys can select among its solutions.
pub(super) fn key_columns(service: &Service) -> Vec<usize> {
    let Query { goal, rules, .. } = &service.lowered.query;
    // Each batch of keys could meet another choice of rows.
    if goal.limit.is_some() || goal.offset > 0 || rules.iter().any(|rule| rule.slice.is_some()) {
        return Vec::new();
    }
    let (required, nulls) =
        (required_variables(&goal.body, &Default::default()), Nulls::of(&Dependencies::of(rules)));
    let mut seen = Vec::new();
    let mut is_key = |column: usize| {
        let output = &goal.columns[column].value;
        let variable = output.variable().filter(|it| required.contains(it) && !seen.contains(it));
        seen.extend(variable);
        variable.is_some() && !output.is_aggregate() && !nulls.in_output(output, &goal.body)
    };
    (0..column_names(service).len()).filter(|&column| is_key(column)).collect()
}

pub(super) fn column_names(service: &Service) -> Vec<String> {
    service.lowered.output.columns(&service.lowered.query)
}

impl Request<'_> {
    /// The clause's solutions, or at least those with one of `keys`.
    pub(super) async fn rows(
        &self,
        keys: Option<&Keys>,
        held: &mut Reservation,
    ) -> Result<Vec<RowBatch>> {
        let Some(keys) = keys else { return self.collect(None, held).await };
        let (mut all, mut replies_with_blanks) = (Vec::new(), 0);
        let mut rest = keys.rows.rows().peekable();
        while rest.peek().is_some() {
            let mut batch =
                Keys { columns: keys.columns.clone(), rows: RowBatch::new(keys.columns.len()) };
            rest.by_ref().take(BATCH).for_each(|key| batch.rows.push(key.cells()));
            let rows = self.collect(Some(&batch), held).await?;
            let has_blank = |row: Row<'_>| row.cells().flatten().any(|term| term.is_blank());
            replies_with_blanks += usize::from(rows.iter().flat_map(RowBatch::rows).any(has_blank));
            if replies_with_blanks > 1 && !self.source.capabilities().has(Feature::StableBlankNodes)
            {
                // One node may have two labels in two replies.
                return self.collect(Some(keys), held).await;
            }
            all.extend(rows);
        }
        Ok(all)
    }

    async fn collect(&self, keys: Option<&Keys>, held: &mut Reservation) -> Result<Vec<RowBatch>> {
        let rows = match self.as_written(keys).await? {
            Some(rows) => rows,
            None => self.translated(keys).await?,
        };
        // One copy is kept, and another is made of it.
        let keep = |rows: RowBatch| {
            let bytes = rows.byte_len() + rows.len() * rows.width() * size_of::<usize>();
            future::ready(held.grow(2 * bytes).map(|()| rows))
        };
        rows.and_then(keep).try_collect().await
    }

    /// The rows of the clause's own text, if the source takes that.
    async fn as_written(&self, keys: Option<&Keys>) -> Result<Option<RowStream>> {
        let mut native =
            NativeQuery::new("sparql", self.service.text.clone(), column_names(self.service));
        native.is_addressed = !self.can_evaluate(self.service);
        // Only a translation knows which graph the source's own IRI names.
        if !native.is_addressed && !is_plain(self.service) {
            return Ok(None);
        }
        let keys = keys.and_then(|keys| Some((keys, with_values(&native, keys)?)));
        let Some((keys, text)) = keys else {
            return self.source.execute_native(&native, self.context).await;
        };
        let width = native.columns.len();
        native.text = text;
        native.columns.push(KEY_NUMBER.to_owned());
        let (columns, sent) = (keys.columns.clone(), keys.rows.clone());
        let restore = move |rows: RowBatch| {
            let (mut restored, sent) = (RowBatch::new(width), Vec::from_iter(sent.rows()));
            for row in rows.rows() {
                let key = row
                    .get(width)
                    .and_then(|number| sent.get(number.text()?.parse::<usize>().ok()?));
                let of_key = |column| key?.get(columns.iter().position(|&it| it == column)?);
                restored.push((0..width).map(|column| of_key(column).or(row.get(column))));
            }
            restored
        };
        let rows = self.source.execute_native(&native, self.context).await?;
        Ok(rows.map(|rows| Box::pin(rows.map_ok(restore)) as RowStream))
    }

    async fn translated(&self, keys: Option<&Keys>) -> Result<RowStream> {
        let lowered = &self.service.lowered;
        let checked = qel_rules::check_within(&lowered.query, self.context.limits());
        if let Some(fault) =
            lowered.unknown_function.clone().or_else(|| checked.err()?.into_iter().next())
        {
            return Err(Error::new(ErrorKind::Query, fault.message));
        }
        let mut query = lowered.query.clone();
        if let Some(Keys { columns, rows }) = keys {
            let variables =
                columns.iter().filter_map(|&it| query.goal.columns[it].value.variable());
            let table =
                Table { variables: variables.cloned().collect(), rows: Arc::new(rows.clone()) };
            query.goal.body.insert(0, Literal::Table(table));
        }
        let mediator = Mediator::new(vec![self.source.clone()]);
        let query = self
            .peer
            .completed(Cow::Owned(query), &lowered.services, &mediator, self.context)
            .await?;
        Ok(converted(mediator.execute(&query, self.context).await?, &lowered.output, self.context))
    }

    /// Whether qel knows each function that `service` calls, and each service nested in it.
    fn can_evaluate(&self, service: &Service) -> bool {
        let is_known = |nested: &Service| {
            nested.endpoint.as_ref().is_none_or(|iri| self.peer.source_at(iri.as_str()).is_some())
                && self.can_evaluate(nested)
        };
        service.lowered.unknown_function.is_none()
            && !has_virtuoso_call(&service.text)
            && service.lowered.services.iter().all(is_known)
    }
}

/// Whether the clause reads only its source's default graph.
fn is_plain(service: &Service) -> bool {
    service.lowered.services.is_empty()
        && !qel_rules::needs(&service.lowered.query).has(Feature::Quads)
}

/// Whether `text` may use one of Virtuoso's procedures, such as `bif:contains`, as a property.
fn has_virtuoso_call(text: &str) -> bool {
    text.contains("<bif:")
}

/// The text of `native` with `keys` joined to its pattern, if they can be written there.
///
/// They go inside its `WHERE`, because servers do not pass bindings into a subquery.
fn with_values(native: &NativeQuery, keys: &Keys) -> Option<String> {
    let (head, pattern) = native.text.split_at(start_of_pattern(&native.text)?);
    let projection = head.strip_suffix("WHERE ").filter(|_| pattern.ends_with('}'))?;
    let mut values = String::from("VALUES (");
    keys.columns.iter().for_each(|&column| values += &format!("?{} ", native.columns[column]));
    values += &format!("?{KEY_NUMBER}) {{");
    for (number, key) in keys.rows.rows().enumerate() {
        values += " (";
        for term in key.cells().flatten() {
            let iri = match term.decode() {
                TermRef::NamedNode(iri) => iri,
                TermRef::Literal(literal) => literal.datatype(),
                TermRef::BlankNode(_) => return None,
            };
            NamedNodeRef::new(iri.as_str()).ok()?;
            values += &format!("{term} ");
        }
        values += &format!("{number})");
    }
    Some(format!("{projection}?{KEY_NUMBER} WHERE {{ {values} }} {pattern} }}"))
}

/// Where the first brace outside parentheses, IRIs and strings is, in a query that `spargebra` wrote.
fn start_of_pattern(text: &str) -> Option<usize> {
    let (mut characters, mut depth) = (text.char_indices().peekable(), 0);
    loop {
        match characters.next()? {
            (index, '{') if depth == 0 => return Some(index),
            (_, '(') => depth += 1,
            (_, ')') => depth -= 1,
            // An operator has a space after it.
            (_, '<') => _ = characters.find(|&(_, it)| it == '>' || it == ' '),
            (_, '"') => {
                while let (_, character @ ('\\' | '"')) =
                    characters.find(|(_, it)| matches!(it, '\\' | '"'))?
                    && character == '\\'
                {
                    characters.next();
                }
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pattern_starts_after_every_projected_expression() {
        let head = r#"SELECT (IF((?a <= <x:(>), "\") {", EXISTS { ?s ?p ?o }) AS ?b) WHERE "#;
        assert_eq!(start_of_pattern(&format!("{head}{{ ?a ?p ?o }}")), Some(head.len()));
    }
}
