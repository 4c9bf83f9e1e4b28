//! The goal: projection, order and limit.

use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{AggregateFunction, Arg, Goal, Output, encode_term};

use super::Translator;
use super::aggregate::group_by;
use super::scope::Scope;
use crate::dialect::Dialect;
use crate::key::typed_key_of;
use crate::select::{Column, Select};

/// The `SELECT` clause, as it grows.
#[derive(Default)]
struct Projection {
    items: Vec<String>,
    variables: Vec<String>,
}

impl Projection {
    /// The place of the variable `name`, which `expression` computes unless the body binds it.
    fn add(&mut self, name: String, expression: Option<String>) -> usize {
        self.variables.iter().position(|known| *known == name).unwrap_or_else(|| {
            self.items
                .push(expression.map_or(name.clone(), |value| format!("({value} AS {name})")));
            self.variables.push(name);
            self.variables.len() - 1
        })
    }
}

impl Translator<'_> {
    pub(super) fn goal(&mut self, goal: &Goal) -> Result<Select> {
        if goal.offset > 0 {
            self.unless_virtuoso("an offset")?;
        }
        let mut scope = Scope::default();
        // First, so that the answer's variables keep their names.
        self.group_keys(goal.outputs(), &mut scope);
        let mut group = self.body(&goal.body, &mut scope)?;
        let is_set = !goal.aggregates() && !goal.keep_duplicates;
        if !is_set {
            group = self.distinct(&goal.body, &group, &mut scope)?;
        }

        let mut projection = Projection::default();
        let columns = (goal.columns.iter())
            .map(|column| self.column(column, &mut scope, &mut projection))
            .collect::<Result<Vec<_>>>()?;
        let keys = self.group_keys(goal.outputs(), &mut scope);
        let mut modifiers = if goal.aggregates() { group_by(&keys) } else { String::new() };
        modifiers += &self.order_by(goal, &columns, &projection, &scope)?;
        let mut limit = goal.limit;
        if projection.variables.is_empty() {
            projection.add(self.fresh("match"), Some("1".to_owned()));
            if is_set {
                limit = Some(limit.unwrap_or(1).min(1));
            }
        }
        modifiers.extend(limit.map(|limit| format!("\nLIMIT {limit}")));
        modifiers.extend((goal.offset > 0).then(|| format!("\nOFFSET {}", goal.offset)));

        let (distinct, items) = (if is_set { "DISTINCT " } else { "" }, projection.items.join(" "));
        let query = format!("SELECT {distinct}{items} WHERE {}{modifiers}", group.braced());
        Ok(Select { query, variables: projection.variables, columns, limit, ..Select::default() })
    }

    fn column(
        &mut self,
        column: &qel_model::Column,
        scope: &mut Scope,
        projection: &mut Projection,
    ) -> Result<Column> {
        use AggregateFunction::{Avg, Sum};
        let is_document = self.dialect == Dialect::Document;
        let name = &column.name;
        Ok(match &column.value {
            Output::Arg(Arg::Variable(variable)) => {
                let node = self.variable_node(variable, scope);
                let own = self.value(&node)?;
                if is_document && name != variable.name() {
                    Column::Variable(projection.add(self.fresh(name), Some(own)))
                } else if scope.keys.contains(&own) {
                    Column::Key(projection.add(own, None))
                } else if self.dialect == Dialect::Virtuoso && !scope.is_resource(&node) {
                    let string = self.terms.iri(xsd::STRING);
                    let is_typed = format!(
                        "isLiteral({own}) && LANG({own}) = \"\" && DATATYPE({own}) != {string}"
                    );
                    let key = format!("IF({is_typed}, {}, \"\")", typed_key_of(&own));
                    let key_name = self.fresh(&format!("{own}_key"));
                    let value = projection.add(own, None);
                    Column::Respelled { value, key: projection.add(key_name, Some(key)) }
                } else {
                    Column::Variable(projection.add(own, None))
                }
            }
            Output::Arg(Arg::Term(term)) => {
                if let Some(text) = is_document.then(|| self.terms.spelling(term)).flatten() {
                    projection.add(self.fresh(name), Some(text));
                }
                Column::Constant(encode_term(term, &mut String::new()).as_str().to_owned())
            }
            Output::Arg(Arg::Any) | Output::Null => Column::Constant(String::new()),
            Output::Aggregate(it) if !is_document && matches!(it.function, Sum | Avg) => {
                let [sum, count] = self.sum_and_count(&it.variable, scope)?;
                let sum = projection.add(self.fresh(name), Some(sum));
                match it.function {
                    Sum => Column::Sum(sum),
                    _ => Column::Average {
                        sum,
                        count: projection.add(self.fresh("count"), Some(count)),
                    },
                }
            }
            Output::Aggregate(aggregate) => {
                let value = self.aggregate(aggregate, scope)?;
                Column::Variable(projection.add(self.fresh(name), Some(value)))
            }
        })
    }

    /// SPARQL fixes the order of nulls, blank nodes, IRIs and counts, but not that of all literals.
    fn order_by(
        &mut self,
        goal: &Goal,
        columns: &[Column],
        projection: &Projection,
        scope: &Scope,
    ) -> Result<String> {
        let mut keys = Vec::new();
        for key in &goal.order {
            let name = match columns[key.column] {
                Column::Variable(index) => &projection.variables[index],
                Column::Constant(_) => continue,
                _ => return super::decline("the order of sums and averages"),
            };
            if !goal.columns[key.column].value.is_aggregate() && !scope.resources.contains(name) {
                self.approximate("the order of literals of several types")?;
            }
            keys.push(if key.descending { format!("DESC({name})") } else { name.clone() });
        }
        Ok(if keys.is_empty() { String::new() } else { format!("\nORDER BY {}", keys.join(" ")) })
    }
}
