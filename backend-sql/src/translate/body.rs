//! A rule's body as a union of query blocks.
//!
//! There is one block unless an atom has several scans, as a property that several tables are
//! mapped to has. Each choice of scans is then a block, less those that can never match:
//!
//! ```text
//! body     dc:title(X, T), ex:pages(X, N)
//! scans    dc:title from `book` or `film`; ex:pages from `book`
//! blocks   book JOIN book         (film JOIN book is dropped: their IRI templates differ)
//! ```

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Expression, Literal, Predicate, Table, Variable, vocab};

use super::block::{Join, QueryBlock, conjunction};
use super::builtin::has_suffix;
use super::expression::{Expressions, FALSE};
use super::{Form, Translator, Value, indent};
use crate::dialect::Domain;
use crate::layout::{Pattern, Scan};
use crate::parameter;
use crate::term::IRI;

/// Past this many blocks, an atom is joined as one union of its scans.
const MAX_BLOCKS: usize = 64;

impl Translator<'_> {
    /// The blocks that extend `start` with the matches of `body`.
    pub(super) fn body(&mut self, body: &[Literal], start: QueryBlock) -> Result<Vec<QueryBlock>> {
        let (mut atoms, mut tables, mut calls) = (Vec::new(), Vec::new(), Vec::new());
        let (mut negations, mut optionals) = (Vec::new(), Vec::new());
        let (mut conditions, mut assignments) = (Vec::new(), Vec::new());
        let may_be_inexact = std::mem::take(&mut self.may_be_inexact);
        let (semi_joins, others) = self.split_off_semi_joins(body);
        for literal in others {
            match literal {
                Literal::Atom(atom) => atoms.push((atom, self.scans(atom)?)),
                Literal::Table(table) => tables.push(table),
                Literal::Builtin(call) => calls.push(call),
                Literal::Not(inner) => negations.push(inner),
                Literal::Optional(atom) => optionals.push(atom),
                Literal::Condition(expression) => conditions.push(expression),
                Literal::Assign(variable, expression) => assignments.push((variable, expression)),
            }
        }
        let triples = atoms
            .iter()
            .filter(|(atom, _)| matches!(atom.predicate, Predicate::Triple | Predicate::Quad));
        let nodes: Vec<_> =
            triples.flat_map(|(atom, _)| &atom.args[..2]).filter_map(Arg::variable).collect();
        // The atoms with the fewest scans rule out the most blocks.
        atoms.sort_by_key(|(_, scans)| scans.len());
        let mut blocks = vec![start];
        for (atom, scans) in atoms {
            blocks = self.join(&blocks, atom, &scans)?;
        }
        for literal in semi_joins {
            for block in std::mem::take(&mut blocks) {
                blocks.extend(self.semi_join(block, literal)?);
            }
        }
        let mut matches = Vec::new();
        for block in blocks {
            let joined =
                tables.iter().try_fold(block, |block, table| self.join_table(block, table));
            let Some(mut block) = joined else { continue };
            let mut pending = assignments.clone();
            self.assign(&mut block, &mut pending, &nodes)?;
            // An assignment that waits for an outer join comes too late for these.
            let readers =
                negations.iter().flat_map(|inner| inner.iter().flat_map(Literal::variables));
            let mut readers = readers.chain(optionals.iter().flat_map(|atom| atom.variables()));
            if readers.any(|read| pending.iter().any(|(variable, _)| *variable == read)) {
                return Err(self.target.unsupported("this order of assignments"));
            }
            let Some(builtins) = block.builtins(&self.target, calls.clone())? else { continue };
            block.add_filters(builtins);
            for inner in &negations {
                self.anti_join(&mut block, inner)?;
            }
            let mut block =
                optionals.iter().try_fold(block, |block, atom| self.outer_join(block, atom))?;
            // What nothing has bound by now is null.
            for read in pending.iter().flat_map(|(_, expression)| expression.variables()) {
                if pending.iter().all(|(variable, _)| *variable != read) {
                    block.variables.entry(read.clone()).or_insert(Value::NULL);
                }
            }
            self.assign(&mut block, &mut pending, &nodes)?;
            let filter = |it: &&Expression| {
                Expressions::new(&mut block, &self.target, &nodes).filter(it, may_be_inexact)
            };
            let filters: Option<Vec<_>> = conditions.iter().map(filter).collect();
            let filters = filters.filter(|_| pending.is_empty());
            let filters =
                filters.ok_or_else(|| self.target.unsupported("this SPARQL expression"))?;
            if !filters.iter().any(|filter| filter == FALSE) {
                block.add_filters(filters);
                matches.push(block);
            }
        }
        Ok(matches)
    }

    /// Makes those `pending` assignments whose inputs are bound. One to a variable that is bound already is a test.
    fn assign(
        &self,
        block: &mut QueryBlock,
        pending: &mut Vec<(&Variable, &Expression)>,
        nodes: &[&Variable],
    ) -> Result<()> {
        let is_ready = |block: &QueryBlock, it: &Expression| {
            it.variables().iter().all(|it| block.variables.contains_key(it))
        };
        while let Some(next) =
            pending.iter().position(|(_, expression)| is_ready(block, expression))
        {
            let (variable, expression) = pending.remove(next);
            let value = Expressions::new(block, &self.target, nodes).assignment(expression);
            let value = value.ok_or_else(|| self.target.unsupported("this SPARQL expression"))?;
            let conditions = match block.variables.get(variable).cloned() {
                Some(bound) => block.equality(&self.target, &value, &bound),
                None => block.unify(&self.target, &variable.clone().into(), value),
            };
            block.add_filters(conditions.unwrap_or_else(|| vec![FALSE.to_owned()]));
        }
        Ok(())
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
                return Err(self.target.unsupported("`qel:quad` on a table without sources"));
            }
            Predicate::Member => {
                data(None, false).into_iter().filter_map(|scan| self.members(scan)).collect()
            }
            Predicate::Iri(_) => {
                return Err(self.target.unsupported("a query that is not in normal form"));
            }
            Predicate::Name(_) => self
                .relations
                .get(&atom.signature())
                .map(|relation| relation.scan(&alias, self.target.dialect))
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
        let mut lookup = QueryBlock::default();
        let term = lookup.as_term(&self.target, &property);
        let (text, prefix) = (&term.text, format!("{}_", vocab::RDF));
        let digits = prefix.len() + 1;
        let mut conditions = has_suffix(&term, &[IRI], true)?;
        conditions.extend([
            format!("SUBSTR({text}, 1, {}) = {}", prefix.len(), parameter(&prefix)),
            format!("SUBSTR({text}, {digits}, 1) NOT IN ('', '0')"),
            self.target.dialect.has_only_digits(&format!("SUBSTR({text}, {digits})")),
        ]);
        if property.form == Form::Id {
            lookup.add_filters(conditions);
            conditions =
                vec![format!("EXISTS (\n{})", indent(&lookup.select("SELECT", &[]).ok()?))];
        }
        scan.conditions.extend(conditions);
        Some(scan)
    }

    fn join(
        &mut self,
        blocks: &[QueryBlock],
        atom: &Atom,
        scans: &[Scan],
    ) -> Result<Vec<QueryBlock>> {
        let most = MAX_BLOCKS.max(scans.len()).max(blocks.len());
        let pairs = blocks.iter().flat_map(|block| scans.iter().map(move |scan| (block, scan)));
        let joined = pairs
            .filter_map(|(block, scan)| block.joined(&self.target, &atom.args, scan, Join::Inner));
        let joined: Vec<_> = joined.take(most + 1).collect();
        if joined.len() <= most {
            return Ok(joined);
        }
        let (args, scan) = self.union_scan(atom, scans, false)?;
        Ok(blocks
            .iter()
            .filter_map(|block| block.joined(&self.target, &args, &scan, Join::Inner))
            .collect())
    }

    /// Converts passed-in rows to the form of the columns that they join, so that those columns' indexes serve.
    fn join_table(&self, block: QueryBlock, table: &Table) -> Option<QueryBlock> {
        if table.variables.is_empty() {
            return (!table.rows.is_empty()).then_some(block);
        }
        let form = |variable| {
            block
                .variables
                .get(variable)
                .map_or(Form::Pair(Domain::Any), |value| value.form.clone())
        };
        let forms: Vec<_> = table.variables.iter().map(form).collect();
        let scan =
            self.target.scan_rows(&forms, table.rows.rows().map(|row| row.cells().flatten()))?;
        let args: Vec<_> = table.variables.iter().cloned().map(Arg::from).collect();
        block.joined(&self.target, &args, &scan, Join::Inner)
    }

    /// Keeps the rows of `block` for which `inner` has no match.
    fn anti_join(&mut self, block: &mut QueryBlock, inner: &[Literal]) -> Result<()> {
        let calls = inner.iter().map(|literal| match literal {
            Literal::Builtin(call) => Some(call),
            _ => None,
        });
        if let Some(calls) = calls.collect() {
            let outer = block.variables.clone();
            let conditions = block.builtins(&self.target, calls)?;
            block.variables = outer;
            block.add_filters(
                conditions
                    .iter()
                    .map(|all| format!("({}) IS NOT TRUE", conjunction(all)))
                    .collect(),
            );
            return Ok(());
        }
        if let [Literal::Atom(atom)] = inner
            && !atom.predicate.is_data()
            && !self.target.dialect.has_anti_joins()
        {
            let Some(set) = self.body(inner, QueryBlock::default())?.pop() else { return Ok(()) };
            if let Some(is_member) = block.membership(&self.target, set)? {
                block.add_filters(vec![format!("{is_member} IS NOT TRUE")]);
                return Ok(());
            }
        }
        // A subquery runs for each row, and would derive its tables anew each time.
        let derived = inner
            .iter()
            .flat_map(Literal::atoms)
            .filter_map(|it| self.relations.get(&it.signature()));
        self.materialized.extend(derived.map(|relation| relation.name.clone()));
        self.body(inner, block.nested())?.iter().try_for_each(|inner| block.add_anti_join(inner))
    }

    fn outer_join(&mut self, mut block: QueryBlock, atom: &Atom) -> Result<QueryBlock> {
        let mut scans = self.scans(atom)?;
        scans.retain(|scan| block.joined(&self.target, &atom.args, scan, Join::Inner).is_some());
        let joined = match &scans[..] {
            [] => None,
            [scan] if joins_directly(&block, atom, scan) => {
                block.joined(&self.target, &atom.args, scan, Join::Left)
            }
            _ => {
                let (args, scan) = self.union_scan(atom, &scans, true)?;
                block.joined(&self.target, &args, &scan, Join::Left)
            }
        };
        Ok(joined.unwrap_or_else(|| {
            for variable in atom.variables() {
                block.variables.entry(variable.clone()).or_insert(Value::NULL);
            }
            block
        }))
    }

    /// One scan of all the matches of `atom`, and the variables that it has columns for.
    fn union_scan(
        &mut self,
        atom: &Atom,
        scans: &[Scan],
        nullable: bool,
    ) -> Result<(Vec<Arg>, Scan)> {
        let variables: Vec<Variable> = qel_rules::visible_variables(&[atom.clone().into()]);
        let start = QueryBlock::default();
        let blocks = scans
            .iter()
            .filter_map(|scan| start.joined(&self.target, &atom.args, scan, Join::Inner));
        let relation = self.define_bindings("matches", &variables, blocks.collect(), nullable)?;
        Ok((variables.into_iter().map(Arg::from).collect(), self.scan_of(&relation)))
    }
}

/// Whether `scan` can be the right side of a left join as it is: each new variable must turn null with it.
fn joins_directly(block: &QueryBlock, atom: &Atom, scan: &Scan) -> bool {
    let is_new = |variable: &&Variable| !block.variables.contains_key(variable);
    let mut seen = std::collections::BTreeSet::new();
    scan.tables.len() == 1
        && atom.args.iter().zip(&scan.values).all(|(arg, value)| {
            arg.variable()
                .filter(is_new)
                .is_none_or(|new| seen.insert(new) && !matches!(value.form, Form::Constant(_)))
        })
}
