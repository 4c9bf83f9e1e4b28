//! A clause as a FLWOR expression.

use std::collections::BTreeMap;

use qel_backend::{Error, Result};
use qel_model::{Arg, Atom, Literal, Output, Predicate, Table, Variable};

use super::{Translator, builtin, constant, control_character_error, string_literal};

/// The expression for each variable that is bound so far.
pub(super) type Scope = BTreeMap<Variable, String>;

impl Translator<'_> {
    /// An expression for the rows of a rule or goal. A row may come twice.
    pub(super) fn clause<'q>(
        &mut self,
        head: impl Iterator<Item = &'q Output>,
        body: &[Literal],
    ) -> Result<String> {
        let mut scope = Scope::new();
        let clauses = self.body(body, &mut scope)?;
        let cell = |output: &Output| match output {
            Output::Arg(Arg::Term(term)) => constant(term).ok_or_else(control_character_error),
            Output::Arg(Arg::Variable(variable)) if let Some(value) = scope.get(variable) => {
                Ok(value.clone())
            }
            _ => Err(Error::unsupported("XQuery is written for heads of variables and constants")),
        };
        let cells: Vec<_> = head.map(cell).collect::<Result<_>>()?;
        Ok(format!("\n  {}\n  return [{}]", clauses.join("\n  "), cells.join(", ")))
    }

    /// Everything before `return`.
    fn body(&mut self, body: &[Literal], scope: &mut Scope) -> Result<Vec<String>> {
        let mut clauses = Vec::new();
        let mut atoms = Vec::new();
        for literal in body {
            match literal {
                Literal::Atom(atom) => atoms.push(atom),
                Literal::Table(table) => {
                    let (relation, args) = self.table(table, body)?;
                    clauses.push(self.join(&relation, &args, false, scope));
                }
                _ => {}
            }
        }
        while let Some(next) =
            (0..atoms.len()).rev().max_by_key(|&i| join_priority(atoms[i], scope))
        {
            let atom = atoms.remove(next);
            let relation = self.relation(atom);
            clauses.push(self.join(&relation, &atom.args, false, scope));
        }
        if clauses.is_empty() {
            clauses.push("for $once in 1".to_owned());
        }
        for literal in body {
            let condition = match literal {
                Literal::Builtin(call) => builtin::condition(call, scope)?,
                Literal::Not(inner) => {
                    format!("empty({} return 1)", self.body(inner, &mut scope.clone())?.join(" "))
                }
                _ => continue,
            };
            clauses.push(format!("where {condition}"));
        }
        for literal in body {
            if let Literal::Optional(atom) = literal {
                let relation = self.relation(atom);
                clauses.push(self.join(&relation, &atom.args, true, scope));
            }
        }
        Ok(clauses)
    }

    /// A `for` over the rows of `relation` that match `args`, whose new variables join `scope`.
    fn join(
        &mut self,
        relation: &str,
        args: &[Arg],
        is_optional: bool,
        scope: &mut Scope,
    ) -> String {
        self.row_variables += 1;
        let row = format!("$row{}", self.row_variables);
        let (mut indexed, mut tests) = (None, String::new());
        let mut new = BTreeMap::new();
        for (column, arg) in (1..).zip(args) {
            let test = match arg {
                Arg::Any => continue,
                Arg::Term(term) => constant(term)
                    .map_or("false()".to_owned(), |term| format!("?{column} = {term}")),
                Arg::Variable(variable) => match (scope.get(variable), new.get(variable)) {
                    (Some(value), _) if indexed.is_none() => {
                        indexed = Some(format!("{}({value})", self.index(relation, column)));
                        continue;
                    }
                    (Some(value), _) => format!("?{column} = {value} and ?{column} != ''"),
                    (None, Some(first)) => format!("?{column} = ?{first} and ?{column} != ''"),
                    (None, None) => {
                        new.insert(variable, column);
                        continue;
                    }
                },
            };
            tests += &format!("[{test}]");
        }
        scope.extend(
            new.into_iter().map(|(name, column)| (name.clone(), format!("{row}?{column}"))),
        );
        let matches = format!("{}{tests}", indexed.as_deref().unwrap_or(relation));
        if is_optional {
            format!("for {row} in local:or-nulls({matches}, {})", args.len())
        } else {
            format!("for {row} in {matches}")
        }
    }

    /// Declares the rows of `table`, which stands in `body`.
    fn table(&mut self, table: &Table, body: &[Literal]) -> Result<(String, Vec<Arg>)> {
        let must_be_in_data = |variable: &Variable| {
            body.iter().any(|literal| {
                matches!(literal, Literal::Atom(atom)
                    if atom.predicate == Predicate::Triple && atom.variables().any(|v| v == variable))
            })
        };
        let mut rows = Vec::new();
        for row in table.rows.rows() {
            let cells: Vec<_> = row.cells().map(|cell| string_literal(cell?.as_str())).collect();
            // No document holds such a term, so a row that needs it in one matches nothing.
            match cells.iter().zip(&table.variables).find(|(cell, _)| cell.is_none()) {
                None => rows
                    .push(format!("[{}]", Vec::from_iter(cells.into_iter().flatten()).join(", "))),
                Some((_, variable)) if must_be_in_data(variable) => {}
                Some(_) => return Err(control_character_error()),
            }
        }
        self.row_variables += 1;
        let name = format!("$table{}", self.row_variables);
        self.declare(&name, &format!("({})", rows.join(", ")));
        Ok((name, table.variables.iter().cloned().map(Arg::from).collect()))
    }
}

/// Greater for an atom that is better joined next: one that shares a variable, then one with constants.
fn join_priority(atom: &Atom, scope: &Scope) -> (bool, usize) {
    let is_connected = atom.variables().any(|variable| scope.contains_key(variable));
    (is_connected, atom.args.iter().filter_map(Arg::term).count())
}
