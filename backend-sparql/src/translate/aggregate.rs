//! Aggregates, which range over the distinct matches of a body.

use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Aggregate, AggregateFunction, Literal, Output, Rule, Variable};

use super::Translator;
use super::group::{Group, subselect};
use super::scope::{Node, Scope};
use crate::dialect::Dialect;
use crate::key::key_of;

impl Translator<'_> {
    /// `group`, with each match of `body` once. Even a lone pattern needs this, because a server
    /// may repeat a triple that is in two of its graphs.
    pub(super) fn distinct(
        &mut self,
        body: &[Literal],
        group: &Group,
        scope: &mut Scope,
    ) -> Result<Group> {
        let mut variables = self.names_of(&qel_rules::visible_variables(body), scope);
        for name in variables.iter_mut().filter(|name| !scope.resources.contains(*name)) {
            if self.dialect == Dialect::Virtuoso {
                // Its `DISTINCT` and `GROUP BY` do not tell literals apart as QEL does.
                let key = self.fresh(&format!("{name}_key"));
                let (old, new) = (Node::Variable(name.clone()), Node::Variable(key.clone()));
                scope
                    .nodes
                    .values_mut()
                    .filter(|it| **it == old)
                    .for_each(|it| it.clone_from(&new));
                if scope.nullable.contains(name) {
                    self.unless_virtuoso("counting what may be null")?;
                }
                *name = format!("({} AS {key})", key_of(name));
                scope.keys.insert(key);
            }
        }
        Ok(Group::of(if variables.is_empty() {
            subselect(&format!("(1 AS {})", self.fresh("match")), group, "\nLIMIT 1")
        } else {
            subselect(&format!("DISTINCT {}", variables.join(" ")), group, "")
        }))
    }

    /// The variables that group the aggregates in `head`.
    pub(super) fn group_keys<'o>(
        &mut self,
        head: impl Iterator<Item = &'o Output>,
        scope: &mut Scope,
    ) -> Vec<String> {
        self.names_of(
            head.filter(|output| !output.is_aggregate()).filter_map(Output::variable),
            scope,
        )
    }

    /// The subquery for a rule whose `aggregates` the caller wants under these names.
    pub(super) fn aggregate_rule(
        &mut self,
        rule: &Rule,
        aggregates: &[(&String, &Aggregate)],
        body: Group,
        scope: &mut Scope,
    ) -> Result<Group> {
        let matches = self.distinct(&rule.body, &body, scope)?;
        let keys = self.group_keys(rule.head.iter(), scope);
        let mut projection = keys.clone();
        for (name, aggregate) in aggregates {
            projection.push(format!("({} AS {name})", self.aggregate(aggregate, scope)?));
        }
        if projection.is_empty() {
            projection.push(format!("(COUNT(*) AS {})", self.fresh("unused")));
        }
        Ok(Group::of(subselect(&projection.join(" "), &matches, &group_by(&keys))))
    }

    /// SPARQL's aggregate, where that is QEL's.
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, scope: &mut Scope) -> Result<String> {
        let node = self.variable_node(&aggregate.variable, scope);
        let value = self.value(&node)?;
        let (name, caveat) = match aggregate.function {
            AggregateFunction::Count => return Ok(format!("COUNT({value})")),
            AggregateFunction::CountDistinct => return Ok(format!("COUNT(DISTINCT {value})")),
            AggregateFunction::Sum => ("SUM", "a sum over what may not be numbers"),
            AggregateFunction::Avg => ("AVG", "an average over what may not be numbers"),
            AggregateFunction::Min => ("MIN", "the least of literals of several types, or of null"),
            AggregateFunction::Max => {
                ("MAX", "the greatest of literals of several types, or of null")
            }
        };
        self.approximate(caveat)?;
        Ok(format!("{name}({value})"))
    }

    /// The sum of the numbers among the values of `variable`, and how many they are.
    ///
    /// A number that the server cannot read leaves the sum unbound, rather than wrong.
    pub(super) fn sum_and_count(
        &mut self,
        variable: &Variable,
        scope: &mut Scope,
    ) -> Result<[String; 2]> {
        self.unless_virtuoso("sums")?;
        let node = self.variable_node(variable, scope);
        let value = self.value(&node)?;
        let [integer, decimal] = [xsd::INTEGER, xsd::DECIMAL].map(|iri| self.terms.iri(iri));
        let unreadable = format!(
            "DATATYPE({value}) IN ({integer}, {decimal}) && REGEX(STR({value}), \"^[-+.0-9]{{18,}}$\")"
        );
        Ok([
            format!("SUM(COALESCE(IF(isNumeric({value}), {value}, IF({unreadable}, \"\", 0)), 0))"),
            format!("SUM(IF(BOUND({value}) && isNumeric({value}), 1, 0))"),
        ])
    }

    fn names_of<'v>(
        &mut self,
        variables: impl IntoIterator<Item = &'v Variable>,
        scope: &mut Scope,
    ) -> Vec<String> {
        let mut names = Vec::new();
        for variable in variables {
            match self.variable_node(variable, scope) {
                Node::Variable(name) if !names.contains(&name) => names.push(name),
                _ => {}
            }
        }
        names
    }
}

pub(super) fn group_by(keys: &[String]) -> String {
    if keys.is_empty() { String::new() } else { format!("\nGROUP BY {}", keys.join(" ")) }
}
