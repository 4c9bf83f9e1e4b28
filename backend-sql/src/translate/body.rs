//! A body as a union of branches.
//!
//! There is one branch unless an atom has several scans, as a property that several tables are
//! mapped to has. Each choice of scans is then a branch, less those that can never match.

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Literal, Predicate, Table, Variable, vocab};

use super::branch::{Branch, Join, conjunction};
use super::builtin::has_suffix;
use super::{Form, Translator, Value, indent};
use crate::dialect::Content;
use crate::layout::{Pattern, Scan};
use crate::parameter;
use crate::term::IRI;

/// Past this many branches, an atom's scans are united before they are joined.
const MOST_BRANCHES: usize = 64;

impl Translator<'_> {
    /// The branches that extend `start` with the matches of `body`.
    pub(super) fn body(&mut self, body: &[Literal], start: Branch) -> Result<Vec<Branch>> {
        let (mut atoms, mut tables, mut calls) = (Vec::new(), Vec::new(), Vec::new());
        let (mut negations, mut optionals) = (Vec::new(), Vec::new());
        let (tests, others) = self.split_off_tests(body);
        for literal in others {
            match literal {
                Literal::Atom(atom) => atoms.push((atom, self.scans(atom)?)),
                Literal::Table(table) => tables.push(table),
                Literal::Builtin(call) => calls.push(call),
                Literal::Not(inner) => negations.push(inner),
                Literal::Optional(atom) => optionals.push(atom),
                Literal::Condition(_) | Literal::Assign(..) => {
                    return Err(self.target.lacks("a SPARQL expression"));
                }
            }
        }
        // The atoms with the fewest scans rule out the most branches.
        atoms.sort_by_key(|(_, scans)| scans.len());
        let mut branches = vec![start];
        for (atom, scans) in atoms {
            branches = self.join(&branches, atom, &scans)?;
        }
        for (variable, literal) in tests {
            for branch in std::mem::take(&mut branches) {
                branches.extend(self.test(branch, variable, literal)?);
            }
        }
        let mut matches = Vec::new();
        for branch in branches {
            let joined =
                tables.iter().try_fold(branch, |branch, table| self.join_table(branch, table));
            let Some(mut branch) = joined else { continue };
            let Some(conditions) = branch.builtins(&self.target, calls.clone())? else { continue };
            branch.require(conditions);
            for inner in &negations {
                self.exclude(&mut branch, inner)?;
            }
            matches.push(
                optionals.iter().try_fold(branch, |branch, atom| self.outer_join(branch, atom))?,
            );
        }
        Ok(matches)
    }

    /// The ways to read the rows of `atom`'s predicate.
    fn scans(&self, atom: &Atom) -> Result<Vec<Scan>> {
        let alias = self.target.alias("t");
        let data = |property: Option<&Term>, with_source| {
            self.layout.scans(&Pattern { property, with_source }, &alias, self.target.dialect)
        };
        let property = atom.args.get(1).and_then(Arg::term);
        Ok(match atom.predicate {
            Predicate::Triple => data(property, false),
            Predicate::Quad if self.layout.has_sources() => data(property, true),
            Predicate::Quad => {
                return Err(self.target.lacks("`qel:quad` on a table without sources"));
            }
            Predicate::Member => {
                data(None, false).into_iter().filter_map(|scan| self.members(scan)).collect()
            }
            Predicate::Iri(_) => {
                return Err(self.target.lacks("a query that is not in normal form"));
            }
            Predicate::Name(_) => self
                .relations
                .get(&atom.signature())
                .map(|relation| relation.scan(&alias))
                .into_iter()
                .collect(),
        })
    }

    /// `scan` of triples, narrowed to containers and their members.
    fn members(&self, mut scan: Scan) -> Option<Scan> {
        let property = scan.values.remove(1);
        if let Form::Constant(constant) = &property.form {
            return vocab::member_index(constant.term().text()?).map(|_| scan);
        }
        let mut lookup = Branch::default();
        let term = lookup.spell(&self.target, &property);
        let (text, prefix) = (&term.text, format!("{}_", vocab::RDF));
        let digits = prefix.len() + 1;
        let mut conditions = has_suffix(&term, &[IRI], true)?;
        conditions.extend([
            format!("SUBSTR({text}, 1, {}) = {}", prefix.len(), parameter(&prefix)),
            format!("SUBSTR({text}, {digits}, 1) NOT IN ('', '0')"),
            format!("LTRIM(SUBSTR({text}, {digits}), '0123456789') = ''"),
        ]);
        if property.form == Form::Id {
            lookup.require(conditions);
            conditions =
                vec![format!("EXISTS (\n{})", indent(&lookup.select("SELECT", &[]).ok()?))];
        }
        scan.conditions.extend(conditions);
        Some(scan)
    }

    fn join(&mut self, branches: &[Branch], atom: &Atom, scans: &[Scan]) -> Result<Vec<Branch>> {
        let most = MOST_BRANCHES.max(scans.len()).max(branches.len());
        let pairs = branches.iter().flat_map(|branch| scans.iter().map(move |scan| (branch, scan)));
        let joined = pairs.filter_map(|(branch, scan)| {
            branch.joined(&self.target, &atom.args, scan, Join::Inner)
        });
        let joined: Vec<_> = joined.take(most + 1).collect();
        if joined.len() <= most {
            return Ok(joined);
        }
        let (args, scan) = self.unite(atom, scans, false)?;
        Ok(branches
            .iter()
            .filter_map(|branch| branch.joined(&self.target, &args, &scan, Join::Inner))
            .collect())
    }

    /// Passed-in rows are taken apart to suit what they are joined with, so that its indexes serve.
    fn join_table(&self, branch: Branch, table: &Table) -> Option<Branch> {
        if table.variables.is_empty() {
            return (!table.rows.is_empty()).then_some(branch);
        }
        let form = |variable| {
            branch
                .variables
                .get(variable)
                .map_or(Form::Pair(Content::Any), |value| value.form.clone())
        };
        let forms: Vec<_> = table.variables.iter().map(form).collect();
        let scan =
            self.target.scan_rows(&forms, table.rows.rows().map(|row| row.cells().flatten()))?;
        let args: Vec<_> = table.variables.iter().cloned().map(Arg::from).collect();
        branch.joined(&self.target, &args, &scan, Join::Inner)
    }

    /// Keeps the rows of `branch` for which `inner` has no match.
    fn exclude(&mut self, branch: &mut Branch, inner: &[Literal]) -> Result<()> {
        let calls = inner.iter().map(|literal| match literal {
            Literal::Builtin(call) => Some(call),
            _ => None,
        });
        if let Some(calls) = calls.collect() {
            let outer = branch.variables.clone();
            let conditions = branch.builtins(&self.target, calls)?;
            branch.variables = outer;
            branch.require(
                conditions
                    .iter()
                    .map(|all| format!("({}) IS NOT TRUE", conjunction(all)))
                    .collect(),
            );
            return Ok(());
        }
        self.body(inner, branch.nested())?
            .iter()
            .try_for_each(|inner| branch.require_none_of(inner))
    }

    fn outer_join(&mut self, mut branch: Branch, atom: &Atom) -> Result<Branch> {
        let mut scans = self.scans(atom)?;
        scans.retain(|scan| branch.joined(&self.target, &atom.args, scan, Join::Inner).is_some());
        let joined = match &scans[..] {
            [] => None,
            [scan] if joins_directly(&branch, atom, scan) => {
                branch.joined(&self.target, &atom.args, scan, Join::Left)
            }
            _ => {
                let (args, scan) = self.unite(atom, &scans, true)?;
                branch.joined(&self.target, &args, &scan, Join::Left)
            }
        };
        Ok(joined.unwrap_or_else(|| {
            for variable in atom.variables() {
                branch.variables.entry(variable.clone()).or_insert(Value::NULL);
            }
            branch
        }))
    }

    /// One scan of all the matches of `atom`, and the variables that it has columns for.
    fn unite(&mut self, atom: &Atom, scans: &[Scan], nullable: bool) -> Result<(Vec<Arg>, Scan)> {
        let variables: Vec<Variable> = qel_rules::visible_variables(&[atom.clone().into()]);
        let start = Branch::default();
        let branches = scans
            .iter()
            .filter_map(|scan| start.joined(&self.target, &atom.args, scan, Join::Inner));
        let relation = self.define_bindings("matches", &variables, branches.collect(), nullable)?;
        Ok((variables.into_iter().map(Arg::from).collect(), relation.scan(&self.target.alias("t"))))
    }
}

/// Whether `scan` can be the right side of a left join as it is: each new variable must turn null with it.
fn joins_directly(branch: &Branch, atom: &Atom, scan: &Scan) -> bool {
    let is_new = |variable: &&Variable| !branch.variables.contains_key(variable);
    let mut seen = std::collections::BTreeSet::new();
    scan.tables.len() == 1
        && atom.args.iter().zip(&scan.values).all(|(arg, value)| {
            arg.variable()
                .filter(is_new)
                .is_none_or(|new| seen.insert(new) && !matches!(value.form, Form::Constant(_)))
        })
}
