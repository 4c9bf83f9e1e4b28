//! Aggregates, and the order that `min`, `max` and `order by` share.

use qel_backend::Result;
use qel_model::{AggregateFunction, Literal, Output, Variable};

use super::branch::Branch;
use super::relation::{Relation, Select, head_hints};
use super::{Form, Target, Translator, Value};
use crate::dialect::{Content, Known};
use crate::term;

impl Translator<'_> {
    /// The relation of `head :- body`, where `head` holds an aggregate.
    pub(super) fn aggregate(
        &mut self,
        name: &str,
        head: &[Output],
        body: &[Literal],
    ) -> Result<Relation> {
        let branch = self.bindings(&qel_rules::visible_variables(body), body)?;
        let Select { mut branch, mut values } = Select::new(branch, head);
        let keys: Vec<_> = values.iter().flat_map(|value| value.parts.clone()).collect();
        let is_grouped =
            head.iter().any(|output| !output.is_aggregate() && output.variable().is_some());
        branch.grouping = Some(match &keys[..] {
            // A grouping variable that has one value needs no key, but makes no group of nothing.
            [] => format!("HAVING COUNT(*) >= {}", u8::from(is_grouped)),
            _ => format!("GROUP BY {}", keys.join(", ")),
        });
        for (place, output) in values.iter_mut().zip(head) {
            if let Output::Aggregate(aggregate) = output {
                let value =
                    branch.variables.get(&aggregate.variable).cloned().unwrap_or(Value::NULL);
                *place = branch.fold(&self.target, aggregate.function, &value)?;
            }
        }
        // SQLite takes `HAVING` only in a query that returns an aggregate, which a folded one need not.
        let mut hints = head_hints(head);
        if keys.is_empty() {
            values.push(Value::integer("COUNT(*)".to_owned()));
            hints.push("matches");
        }
        let mut relation = self.define(name, hints, vec![Select { branch, values }])?;
        relation.columns.truncate(head.len());
        Ok(relation)
    }

    /// A branch with one row for each distinct binding of `variables` in `body`.
    pub(super) fn bindings(&mut self, variables: &[Variable], body: &[Literal]) -> Result<Branch> {
        let branches = self.body(body, Branch::default())?;
        let relation = self.define_bindings("bindings", variables, branches, false)?;
        let Select { mut branch, values } = self.read(&relation.scan(&self.target.alias("t")));
        branch.variables = variables.iter().cloned().zip(values).collect();
        Ok(branch)
    }
}

impl Branch {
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
                let term = self.spell_result(target, value);
                if term.fixed_suffix().is_some_and(term::is_untyped) {
                    vec![target.dialect.by_code_point(&term.text)]
                } else {
                    let keys = target
                        .dialect
                        .sort_keys(&term)
                        .ok_or_else(|| target.lacks("the order of these terms"))?;
                    value.presence().into_iter().chain(keys).collect()
                }
            }
        };
        let direction = if descending { "DESC NULLS LAST" } else { "NULLS FIRST" };
        Ok(keys.iter().map(|key| format!("{key} {direction}")).collect())
    }

    fn fold(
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
                    (self.spell_result(target, value), function == AggregateFunction::Sum);
                let result =
                    if is_sum { target.dialect.sum(&term) } else { target.dialect.average(&term) };
                let result = result.ok_or_else(|| target.lacks("a sum of these terms"))?;
                let is_known = matches!(result.known, Known::Content(Content::Numbers));
                let form = Form::Pair(if is_known { Content::Numbers } else { Content::Any });
                let suffix = if is_sum {
                    result.suffix
                } else {
                    format!("CASE WHEN {} IS NOT NULL THEN {} END", result.text, result.suffix)
                };
                Ok(Value { form, parts: vec![result.text, suffix], nullable: !is_sum })
            }
            AggregateFunction::Min | AggregateFunction::Max => {
                self.extreme(target, value, function == AggregateFunction::Max)
            }
        }
    }

    fn count(&mut self, target: &Target<'_>, value: &Value, distinct: bool) -> Value {
        let counted = match &value.parts[..] {
            [] if value.nullable => "NULL".to_owned(),
            [] => "1".to_owned(),
            [_, _, ..] if distinct => {
                let term = self.spell_result(target, value);
                format!("{} || '\"' || {}", term.suffix, term.text)
            }
            [first, ..] => first.clone(),
        };
        let quantifier = if distinct && value.form != Form::Null { "DISTINCT " } else { "" };
        Value::integer(format!("COUNT({quantifier}{counted})"))
    }

    fn extreme(&mut self, target: &Target<'_>, value: &Value, greatest: bool) -> Result<Value> {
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
            parts: parts.ok_or_else(|| target.lacks("`min` and `max`"))?,
            nullable: true,
        })
    }
}
