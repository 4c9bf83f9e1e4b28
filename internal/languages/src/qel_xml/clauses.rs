//! Reads queries and rules in the `qel:` and `edu:` vocabularies.

use qel_model::oxrdf::vocab::rdf;
use qel_model::{Column, Diagnostic, Goal, OrderKey, Query, Rule};

use super::Result;
use super::graph::Node;
use super::literals::BODY;
use super::terms::{Reader, undeclared, written_name};
use crate::words::{self, Callee};

const RULES: [&str; 2] = ["rule", "hasRule"];
const HEAD: [&str; 2] = ["head", "hasHead"];
/// The `edu:` vocabulary lists result variables one by one.
pub(super) const VARIABLES: [&str; 2] = ["hasVariable", "hasResultVariable"];
/// The result type is not read: whoever runs a query chooses the format.
const SETTINGS: [&str; 5] = ["resultVariables", "orderBy", "limit", "offset", "hasResultType"];

impl<'a> Reader<'a> {
    pub(super) fn query(&self, node: Node<'a>) -> Result<Query> {
        node.only(&[&BODY[..], &RULES, &VARIABLES, &SETTINGS].concat())?;
        let rules = node.all(&RULES).map(|rule| self.rule(rule)).collect::<Result<_>>()?;
        let body = self.body(node, 0)?;
        let mut goal = match self.columns(node)? {
            Some(columns) => Goal::new(columns, body),
            None if body.is_empty() => return Err(node.error("this query has no literal")),
            None => words::select_all(body),
        };
        goal.span = node.span().clone();
        if let Some(keys) = node.optional(&["orderBy"])? {
            let keys = keys.sequence()?.into_iter().map(|key| order_key(key, &goal.columns));
            goal.order = keys.collect::<Result<_>>()?;
        }
        goal.limit = row_count(node, "limit")?;
        goal.offset = row_count(node, "offset")?.unwrap_or(0);
        Ok(Query::new(rules, goal))
    }

    pub(super) fn rule(&self, node: Node<'a>) -> Result<Rule> {
        node.only(&[&HEAD[..], &BODY].concat())?;
        let head = node.required(&HEAD)?;
        if head.flag("negated")? {
            return Err(head.error("the head of a rule cannot be negated"));
        }
        let (predicate, args) = match self.call(head)? {
            (Callee::Predicate(predicate), args) => (predicate, args),
            (Callee::Builtin(builtin), _) => {
                return Err(words::defined_builtin(builtin, head.span()));
            }
        };
        let outputs: Vec<_> =
            args.into_iter().map(|arg| self.output(arg)).collect::<Result<_>>()?;
        Ok(Rule::new(predicate, outputs, self.body(node, 0)?).at(head.span().clone()))
    }

    /// The columns, unless the query leaves them to its body.
    pub(super) fn columns(&self, query: Node<'a>) -> Result<Option<Vec<Column>>> {
        let nodes = match query.optional(&["resultVariables"])? {
            Some(list) => list.sequence()?,
            None if query.all(&VARIABLES).next().is_none() => return Ok(None),
            None => query.all(&VARIABLES).collect(),
        };
        nodes
            .into_iter()
            .zip(1..)
            .map(|(node, position)| self.column(node, position))
            .collect::<Result<_>>()
            .map(Some)
    }

    fn column(&self, node: Node<'a>, position: usize) -> Result<Column> {
        if node.is_a("Column") {
            return Ok(Column {
                name: written_name(node),
                value: self.output(node.rdf(rdf::VALUE)?)?,
            });
        }
        let value = self.output(node)?;
        if value.variable().is_none() {
            return Err(undeclared(node));
        }
        Ok(Column { name: words::column_name(&value, position), value })
    }
}

fn order_key(node: Node<'_>, columns: &[Column]) -> Result<OrderKey> {
    node.only(&["column", "descending"])?;
    let written = node.required(&["column"])?;
    let name = written.text().map_or_else(|| written_name(written), str::to_owned);
    let column = columns.iter().position(|column| column.name == name).ok_or_else(|| {
        let message = format!("cannot order by `{name}`: it is not a column of the answer");
        Diagnostic::new(message, written.mention)
    })?;
    Ok(OrderKey { column, descending: node.flag("descending")? })
}

fn row_count(query: Node<'_>, word: &str) -> Result<Option<u64>> {
    let count = |value: Node<'_>| {
        let number = value.text().and_then(|text| text.trim().parse().ok());
        number.ok_or_else(|| value.error(format!("`qel:{word}` must be a whole number of rows")))
    };
    query.optional(&[word])?.map(count).transpose()
}
