//! The query for the triples that support a query's answer.
//!
//! It works downwards from the goal. A clause's matches are the bindings of its body whose head is
//! in use. Each match puts its calls in use, and its data patterns in the graph.
//!
//! ```text
//! ?(T) :- dc:title(B, T), dc:creator(B, A) .
//!
//! support(B, dc:title, T) :- dc:title(B, T), dc:creator(B, A) .
//! support(B, dc:creator, A) :- dc:title(B, T), dc:creator(B, A) .
//! ?(S, P, O) :- support(S, P, O) .
//! ```

use std::collections::BTreeMap;

use qel_model::oxrdf::Literal as Text;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Expression, Goal, Literal, OrderKey, Output, Predicate, Query,
    RowBatch, Rule, Signature, Variable, vocab,
};

use crate::names::stem;
use crate::{Dependencies, Names, Nulls, normalize, visible_variables};

/// Rewrites a checked query into one whose rows are the subject, property and object of each triple
/// that takes part in a derivation of the answer, in that order. A negation contributes none.
///
/// Rules cannot tell which rows a `limit` or an `offset` keeps. For such a query, run it first and
/// pass its rows as `only`.
pub fn answer_graph(query: &Query, only: Option<&[RowBatch]>) -> Query {
    let query = normalize(query);
    let dependencies = Dependencies::of(&query.rules);
    let mut names = Names::of(&query);
    let mut support = Support {
        nulls: Nulls::of(&dependencies),
        dependencies: &dependencies,
        graph: names.predicate("graph"),
        names,
        in_use: BTreeMap::new(),
        pending: Vec::new(),
        rules: query.rules.clone(),
    };
    support.add_goal(&query.goal, only);
    while let Some((signature, in_use)) = support.pending.pop() {
        for rule in dependencies.rules(&signature) {
            support.add_clause(&rule.head, &rule.body, Some(&in_use));
        }
    }
    let (graph, mut rules) = (support.graph, support.rules);
    if rules.iter().all(|rule| rule.predicate != graph) {
        rules.push(Rule::without_rows(graph.clone(), 3));
    }
    let columns = ["Subject", "Property", "Object"].map(Variable::new);
    let mut goal = Goal::select(columns.clone(), vec![Atom::new(graph, columns).into()]);
    goal.order = (0..3).map(|column| OrderKey { column, descending: false }).collect();
    goal.span = query.goal.span.clone();
    let mut rewritten = Query::new(rules, goal);
    rewritten.prefixes = query.prefixes.clone();
    normalize(&rewritten)
}

struct Support<'a> {
    dependencies: &'a Dependencies<'a>,
    nulls: Nulls,
    names: Names,
    graph: Predicate,
    /// For each predicate, the one that holds its rows in use.
    in_use: BTreeMap<Signature, Predicate>,
    pending: Vec<(Signature, Predicate)>,
    rules: Vec<Rule>,
}

impl Support<'_> {
    fn add_goal(&mut self, goal: &Goal, only: Option<&[RowBatch]>) {
        let head: Vec<_> = goal.outputs().cloned().collect();
        let Some(batches) = only else { return self.add_clause(&head, &goal.body, None) };
        let chosen = self.names.predicate("chosen");
        let rows = batches.iter().flat_map(RowBatch::rows);
        let facts: Vec<_> = rows
            .map(|row| {
                let cells =
                    row.to_terms().into_iter().map(|cell| cell.map_or(Output::Null, Output::from));
                Rule::new(chosen.clone(), cells, Vec::new())
            })
            .collect();
        if !facts.is_empty() {
            self.rules.extend(facts);
            self.add_clause(&head, &goal.body, Some(&chosen));
        }
    }

    fn add_clause(&mut self, head: &[Output], body: &[Literal], in_use: Option<&Predicate>) {
        let mut body = body.to_vec();
        let mut atoms = Vec::new();
        for literal in &mut body {
            if let Literal::Atom(atom) | Literal::Optional(atom) = literal {
                for arg in atom.args.iter_mut().filter(|arg| **arg == Arg::Any) {
                    *arg = self.names.variable("Any").into();
                }
                atoms.push(literal.clone());
            }
        }
        if atoms.is_empty() {
            return;
        }
        let matches = Atom::new(self.names.predicate("match"), visible_variables(&body));
        let body = match in_use {
            Some(in_use) => self.guarded(head, body, in_use),
            None => body,
        };
        self.rules.push(Rule::new(matches.predicate.clone(), matches.args.clone(), body));
        for literal in atoms {
            self.add_atom(&matches, literal);
        }
    }

    /// `body`, for the heads that `in_use` holds. A join would lose the rows with a null.
    fn guarded(
        &mut self,
        head: &[Output],
        mut body: Vec<Literal>,
        in_use: &Predicate,
    ) -> Vec<Literal> {
        let mut conditions = Vec::new();
        let mut guard = |output: &Output| match output {
            Output::Aggregate(_) => Arg::Any,
            Output::Arg(arg) if !self.nulls.in_output(output, &body) => arg.clone(),
            _ => {
                let used = self.names.variable("Used");
                conditions.push(Literal::Condition(same_or_both_null(&used, output.variable())));
                used.into()
            }
        };
        let args: Vec<_> = head.iter().map(&mut guard).collect();
        body.insert(0, Atom::new(in_use.clone(), args).into());
        body.extend(conditions);
        body
    }

    fn add_atom(&mut self, matches: &Atom, literal: Literal) {
        let is_optional = matches!(literal, Literal::Optional(_));
        let (Literal::Atom(atom) | Literal::Optional(atom)) = literal else { return };
        let mut body = vec![matches.clone().into()];
        let (predicate, head) = match (&atom.predicate, atom.args.as_slice()) {
            (Predicate::Member, [container, member]) => {
                let property = self.names.variable("Index");
                let pattern = Text::from(vocab::MEMBER_PATTERN);
                let triple = Atom::triple(container.clone(), property.clone(), member.clone());
                body.extend([
                    triple.clone().into(),
                    BuiltinCall::new(Builtin::Regex, property, pattern).into(),
                ]);
                (self.graph.clone(), triple.args)
            }
            (Predicate::Triple | Predicate::Quad, args) => {
                body.extend(is_optional.then(|| atom.clone().into()));
                (self.graph.clone(), args[..3].to_vec())
            }
            (_, args) => {
                let Some(in_use) = self.in_use(atom.signature()) else { return };
                (in_use, args.to_vec())
            }
        };
        self.rules.push(Rule::new(predicate, head, body).at(atom.span));
    }

    /// `None` for a predicate of facts alone, which no triple supports.
    fn in_use(&mut self, signature: Signature) -> Option<Predicate> {
        self.dependencies.rules(&signature).iter().find(|rule| !rule.body.is_empty())?;
        let in_use = self.in_use.entry(signature.clone()).or_insert_with(|| {
            let in_use = self.names.predicate(&format!("{}_used", stem(&signature.predicate)));
            self.pending.push((signature, in_use.clone()));
            in_use
        });
        Some(in_use.clone())
    }
}

/// `None` stands for a head's null.
fn same_or_both_null(used: &Variable, derived: Option<&Variable>) -> Expression {
    let value = |variable: &Variable| Expression::Variable(variable.clone());
    let is_null =
        |variable| Expression::keyword("!", [Expression::keyword("BOUND", [value(variable)])]);
    let Some(derived) = derived else { return is_null(used) };
    let both_null = Expression::keyword("&&", [is_null(used), is_null(derived)]);
    Expression::keyword(
        "||",
        [both_null, Expression::keyword("SAMETERM", [value(used), value(derived)])],
    )
}
