//! Linear recursion as `WITH RECURSIVE`. `UNION` drops the rows seen before, so it ends on cycles.
//!
//! ```text
//! later(X, Y) :- next(X, Y) .               later (x, y) AS (SELECT x, y FROM next
//! later(X, Z) :- later(X, Y), next(Y, Z) .    UNION SELECT l.x, n.y FROM later l JOIN next n ON n.x = l.y)
//! ```
//!
//! SQL has no mutual recursion, so predicates that are defined through each other share one table:
//! each has columns of its own, and a last column tells which predicate a row belongs to.

use qel_backend::Result;
use qel_model::{Rule, Signature};
use qel_rules::Component;

use super::relation::{MAX_UNION_INPUTS, Relation, Select, column_names_of};
use super::{Form, Translator, Value};

/// One predicate of a recursive component.
struct Member<'a> {
    signature: &'a Signature,
    /// Its columns in the shared table.
    columns: std::ops::Range<usize>,
    bases: Vec<&'a Rule>,
    steps: Vec<&'a Rule>,
}

impl Translator<'_> {
    pub(super) fn recursion(&mut self, component: &Component<'_>) -> Result<()> {
        if component.recurses_through_negation() {
            return Err(self.target.unsupported("recursion through `not`"));
        }
        if !component.is_linear() {
            return Err(self.target.unsupported("a rule with two recursive calls"));
        }
        let (members, hints) = members(component);
        let name = self.table_name(&members[0].signature.predicate.to_string());
        let mut relation = Relation::new(name, hints);
        let bases = self.derive(&members, |member| &member.bases, &mut relation)?;
        if bases.is_empty() {
            return Ok(());
        }
        // The steps read the table, and what they derive may widen its columns in turn.
        let known_tables = self.tables.len();
        let steps = loop {
            self.register_members(&members, &relation);
            let assumed = relation.columns.clone();
            let steps = self.derive(&members, |member| &member.steps, &mut relation)?;
            if relation.columns == assumed {
                break steps;
            }
            self.tables.truncate(known_tables);
        };
        bases.iter().chain(&steps).for_each(|select| relation.add_size_of(&select.block));
        let query = self.fixpoint(&relation, bases, steps)?;
        self.add_table(&relation, &query)?;
        relation.is_recursive = true;
        self.register_members(&members, &relation);
        Ok(())
    }

    /// What the chosen rules derive, as rows of the shared table, which is widened to hold them.
    fn derive<'a>(
        &mut self,
        members: &[Member<'a>],
        rules: impl for<'m> Fn(&'m Member<'a>) -> &'m [&'a Rule],
        relation: &mut Relation,
    ) -> Result<Vec<Select>> {
        let mut selects = Vec::new();
        for (tag, member) in members.iter().enumerate() {
            for Select { block, values: own } in self.rules(rules(member))? {
                let mut values = vec![Value::NULL; relation.columns.len()];
                if let Some(last) = values.last_mut().filter(|_| members.len() > 1) {
                    *last = Value::integer(tag.to_string());
                }
                values.splice(member.columns.clone(), own);
                relation.widen_to_hold(&values);
                selects.push(Select { block, values });
            }
        }
        Ok(selects)
    }

    /// Defines each member as its columns and rows of the shared table.
    fn register_members(&mut self, members: &[Member<'_>], shared: &Relation) {
        let tag_column = shared
            .columns
            .last()
            .filter(|_| members.len() > 1)
            .map(|column| column.part_names().concat());
        for (tag, member) in members.iter().enumerate() {
            let part = Relation {
                columns: shared.columns[member.columns.clone()].to_vec(),
                tag: tag_column.clone().map(|column| (column, tag)),
                ..shared.clone()
            };
            self.relations.insert(member.signature.clone(), part);
        }
    }

    fn fixpoint(
        &self,
        relation: &Relation,
        bases: Vec<Select>,
        steps: Vec<Select>,
    ) -> Result<String> {
        let (target, dialect) = (&self.target, self.target.dialect);
        if bases.len() + steps.len() > MAX_UNION_INPUTS {
            return Err(target.unsupported("so many recursive rules"));
        }
        let start = if bases.len() + steps.len() == 1 { "SELECT DISTINCT" } else { "SELECT" };
        let query = |Select { mut block, values }| {
            let mut parts = Vec::new();
            for (value, column) in values.iter().zip(&relation.columns) {
                let typed = block
                    .convert(target, value, &column.form)
                    .into_iter()
                    .zip(column.form.part_types());
                parts.extend(typed.map(|(part, sql_type)| match column.form {
                    Form::Id => part,
                    _ => dialect.recursive_column(&part, sql_type),
                }));
            }
            block.select(start, &parts)
        };
        let mut queries = bases.into_iter().map(query).collect::<Result<Vec<_>>>()?;
        let steps = steps.into_iter().map(query).collect::<Result<Vec<_>>>()?;
        if !steps.is_empty() {
            queries.push(
                dialect
                    .recursive_steps(&relation.name, &steps)
                    .ok_or_else(|| target.unsupported("this recursion"))?,
            );
        }
        Ok(queries.join("\nUNION\n"))
    }
}

/// The members, and a hint for the name of each column of their table.
fn members<'a>(component: &'a Component<'a>) -> (Vec<Member<'a>>, Vec<&'a str>) {
    let (mut members, mut hints) = (Vec::new(), Vec::new());
    for signature in &component.members {
        let rules: Vec<_> =
            component.rules.iter().copied().filter(|rule| rule.signature() == *signature).collect();
        let columns = hints.len()..hints.len() + signature.arity;
        hints.extend(column_names_of(&rules[0].head));
        let (bases, steps) =
            rules.into_iter().partition(|rule| component.recursive_calls(rule).next().is_none());
        members.push(Member { signature, columns, bases, steps });
    }
    hints.extend((members.len() > 1).then_some("predicate"));
    (members, hints)
}
