//! Aggregates, and the order that `min`, `max` and `order by` share.
//!
//! Rules derive sets, so the body's distinct bindings come first and are grouped afterwards.
//! `?(A, count(B) as N) :- dc:creator(B, A) .` is about:
//!
//! ```sql
//! WITH bindings (b, a) AS (SELECT DISTINCT subject, object FROM qel_statement WHERE property = 5)
//! SELECT a, COUNT(b) FROM bindings GROUP BY a
//! ```

use qel_backend::Result;
use qel_model::{AggregateFunction, Literal, Output, Variable};

use super::block::QueryBlock;
use super::relation::{Relation, Select, column_names_of};
use super::{Form, Target, Translator, Value};
use crate::dialect::{Domain, TermInfo};
use crate::term;

impl Translator<'_> {
    /// The relation of `head :- body`, where `head` holds an aggregate.
    pub(super) fn aggregate(
        &mut self,
        name: &str,
        head: &[Output],
        body: &[Literal],
    ) -> Result<Relation> {
        let block = self.bindings(&qel_rules::visible_variables(body), body)?;
        let Select { mut block, mut values } = Select::new(block, head);
        let parts = values.iter().flat_map(|value| value.parts.iter().zip(value.form.part_types()));
        let keys: Vec<_> =
            parts.map(|(part, it)| self.target.dialect.group_items(part, it)).collect();
        let is_grouped =
            head.iter().any(|output| !output.is_aggregate() && output.variable().is_some());
        block.grouping = Some(match &keys[..] {
            // A constant grouping variable needs no `GROUP BY`, but an empty input then has no group.
            [] => format!("HAVING COUNT(*) >= {}", u8::from(is_grouped)),
            _ => format!("GROUP BY {}", keys.join(", ")),
        });
        for (slot, output) in values.iter_mut().zip(head) {
            if let Output::Aggregate(aggregate) = output {
                let value =
                    block.variables.get(&aggregate.variable).cloned().unwrap_or(Value::NULL);
                *slot = block.aggregate_value(&self.target, aggregate.function, &value)?;
            }
        }
        // SQLite takes `HAVING` only in a query that returns an aggregate, and ours may have become a constant.
        let mut names = column_names_of(head);
        if keys.is_empty() {
            values.push(Value::integer("COUNT(*)".to_owned()));
            names.push("matches");
        }
        let mut relation = self.define(name, names, vec![Select { block, values }])?;
        relation.columns.truncate(head.len());
        Ok(relation)
    }

    /// A block with one row for each distinct binding of `variables` in `body`.
    pub(super) fn bindings(
        &mut self,
        variables: &[Variable],
        body: &[Literal],
    ) -> Result<QueryBlock> {
        let blocks = self.body(body, QueryBlock::default())?;
        let relation = self.define_bindings("bindings", variables, blocks, false)?;
        let Select { mut block, values } = self.read(&self.scan_of(&relation));
        block.variables = variables.iter().cloned().zip(values).collect();
        Ok(block)
    }
}

impl QueryBlock {
    /// The items of an `ORDER BY` list that sort by `value`.
    pub(super) fn order_by(
        &mut self,
        target: &Target<'_>,
        value: &Value,
        descending: bool,
    ) -> Result<Vec<String>> {
        let keys = match &value.form {
            Form::Constant(_) | Form::Null => Vec::new(),
            _ if value.is_integer() => value.parts.clone(),
            _ => {
                let term = self.as_result_term(target, value);
                if term.fixed_suffix().is_some_and(term::is_untyped) {
                    vec![target.dialect.by_code_point(&term.text)]
                } else {
                    let keys = target
                        .dialect
                        .sort_keys(&term)
                        .ok_or_else(|| target.unsupported("the order of these terms"))?;
                    value.not_null().into_iter().chain(keys).collect()
                }
            }
        };
        Ok(keys.iter().map(|key| target.dialect.order_item(key, descending)).collect())
    }

    fn aggregate_value(
        &mut self,
        target: &Target<'_>,
        function: AggregateFunction,
        value: &Value,
    ) -> Result<Value> {
        match function {
            AggregateFunction::Count | AggregateFunction::CountDistinct => {
                Ok(self.count(target, value, function == AggregateFunction::CountDistinct))
            }
            AggregateFunction::Sum | AggregateFunction::Avg => {
                let (term, is_sum) =
                    (self.as_result_term(target, value), function == AggregateFunction::Sum);
                let result =
                    if is_sum { target.dialect.sum(&term) } else { target.dialect.average(&term) };
                let result = result.ok_or_else(|| target.unsupported("a sum of these terms"))?;
                let is_known = matches!(result.known, TermInfo::Domain(Domain::Numbers));
                let form = Form::Pair(if is_known { Domain::Numbers } else { Domain::Any });
                let suffix = if is_sum {
                    result.suffix
                } else {
                    format!("CASE WHEN {} IS NOT NULL THEN {} END", result.text, result.suffix)
                };
                Ok(Value { form, parts: vec![result.text, suffix], nullable: !is_sum })
            }
            AggregateFunction::Min | AggregateFunction::Max => {
                self.min_or_max(target, value, function == AggregateFunction::Max)
            }
        }
    }

    fn count(&mut self, target: &Target<'_>, value: &Value, distinct: bool) -> Value {
        let counted = match &value.parts[..] {
            [] if value.nullable => "NULL".to_owned(),
            [] => "1".to_owned(),
            [_, _, ..] if distinct => {
                let term = self.as_result_term(target, value);
                target.dialect.concat(&[term.suffix, "'\"'".to_owned(), term.text])
            }
            [first, ..] => first.clone(),
        };
        let quantifier = if distinct && value.form != Form::Null { "DISTINCT " } else { "" };
        Value::integer(format!("COUNT({quantifier}{counted})"))
    }

    fn min_or_max(&mut self, target: &Target<'_>, value: &Value, greatest: bool) -> Result<Value> {
        let order = self.order_by(target, value, greatest)?.join(", ");
        let form = value.form.clone().nullable();
        let first = |part: &String| match greatest {
            _ if !order.is_empty() && !value.is_integer() => target.dialect.first(part, &order),
            true => Some(format!("MAX({part})")),
            false => Some(format!("MIN({part})")),
        };
        let parts: Option<_> = self.convert(target, value, &form).iter().map(first).collect();
        Ok(Value {
            form,
            parts: parts.ok_or_else(|| target.unsupported("`min` and `max`"))?,
            nullable: true,
        })
    }
}
