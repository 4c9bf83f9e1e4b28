//! Finds the sources that each row came from.
//!
//! Each predicate gets a twin with one more column, which holds the name of a source whose triple
//! takes part in some derivation of that row. The twins are ordinary rules, planned like any other.
//!
//! ```text
//! rule     answer(X, Z) :- :p(X, Y), :q(Y, Z) .
//! twins    traced(X, Z, Source) :- held(X, :p, Y, Source), :q(Y, Z) .
//!          traced(X, Z, Source) :- :p(X, Y), held(Y, :q, Z, Source) .
//! ```

use std::collections::{BTreeMap, BTreeSet, HashMap};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, Error, ErrorKind, RowStream};
use qel_model::oxrdf::{self, NamedNode};
use qel_model::{
    Arg, Atom, EncodedTerm, Expression, Function, Goal, Limit, Limits, Literal, Output, PastLimit,
    Predicate, Query, RowBatch, Rule, Signature, Variable, encode_term,
};
use qel_rules::{Dependencies, Names, Use, uses, visible_variables};

use crate::locality::group_keys;
use crate::pattern::traced;

/// The name of the column that lists a row's sources.
pub(crate) fn column_name(query: &Query) -> String {
    let mut name = "sources".to_owned();
    while query.goal.columns.iter().any(|column| column.name == name) {
        name.push('_');
    }
    name
}

/// Refuses a query whose [`rewrite`] would be too large: that has a copy of a body for each of its literals.
pub(crate) fn check_size(query: &Query, limits: &Limits) -> Result<(), PastLimit> {
    let copied = |size: fn(&Literal) -> usize| {
        query.bodies().map(|body| body.len() * body.iter().map(size).sum::<usize>()).sum()
    };
    limits.check(Limit::Expansion, copied(|_| 1))?;
    limits.check(Limit::QuerySize, copied(Literal::byte_len))
}

/// A query with a last column more. It has each row of `query`, in order and without its limit,
/// with the empty string there; and again with the name of each of its sources.
pub(crate) fn rewrite(query: &Query) -> Query {
    let goal = &query.goal;
    let mut names = Names::of(query);
    let mut head: Vec<_> = goal.outputs().cloned().collect();
    if goal.keep_duplicates && !goal.aggregates() {
        head.extend(visible_variables(&goal.body).into_iter().map(Output::from));
    }
    let answer = Rule::new(names.predicate("answer"), head, goal.body.clone());
    let mut rules = query.rules.clone();
    rules.push(answer.clone());

    let source = names.variable("Source");
    let twins =
        sourced(&rules).into_iter().map(|known| (known, names.predicate("traced"))).collect();
    let mut tracer = Tracer { twins, source: source.clone(), names };
    let twin_rules: Vec<_> = rules.iter().flat_map(|rule| tracer.trace(rule)).collect();
    rules.extend(twin_rules);

    let cells: Vec<_> = answer.head.iter().map(|_| tracer.names.variable("Cell")).collect();
    let (row, call) = (tracer.names.predicate("row"), Atom::new(answer.predicate, cells.clone()));
    let with = |last: Arg| cells.iter().cloned().map(Arg::from).chain([last]);
    if let Some(twin) = tracer.twin(&call) {
        rules.push(Rule::new(row.clone(), with(source.clone().into()), vec![twin.into()]));
    }
    rules.push(Rule::new(row.clone(), with(oxrdf::Literal::from("").into()), vec![call.into()]));
    let columns: Vec<_> = cells.iter().cloned().chain([source]).collect();
    let mut traced_goal = Goal::select(columns.clone(), vec![Atom::new(row, columns).into()]);
    traced_goal.order = goal.order.clone();
    let mut rewritten = Query::new(rules, traced_goal);
    rewritten.prefixes = query.prefixes.clone();
    qel_rules::prune(&mut rewritten);
    rewritten
}

/// Turns the rows of the [`rewrite`] into those of `goal`, each with its sources.
pub(crate) fn gather(rows: RowStream, goal: Goal, context: &Context) -> RowStream {
    let mut held = context.reserve();
    let gathered = async move {
        let keep = |rows: RowBatch| {
            let bytes = 2 * rows.byte_len() + rows.len() * (rows.width() + 8) * size_of::<&str>();
            std::future::ready(held.grow(bytes).map(|()| rows))
        };
        let batches: Vec<_> = rows.and_then(keep).try_collect().await?;
        let gathered = tokio::task::spawn_blocking(move || annotate(&batches, &goal)).await;
        let batches = gathered.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?;
        Ok::<_, Error>(stream::iter(batches).map(move |rows| {
            let _until_all_are_read = &held;
            Ok(rows)
        }))
    };
    stream::once(gathered).try_flatten().boxed()
}

fn annotate(batches: &[RowBatch], goal: &Goal) -> Vec<RowBatch> {
    let mut sources = HashMap::<_, BTreeSet<_>>::new();
    let mut answer = Vec::new();
    for row in batches.iter().flat_map(RowBatch::rows) {
        let mut cells: Vec<_> = row.cells().collect();
        match cells.pop().flatten().and_then(EncodedTerm::text) {
            Some("") => answer.push(cells),
            name => sources.entry(cells).or_default().extend(name),
        }
    }
    let count = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX);
    let window = answer.iter().skip(count(goal.offset)).take(goal.limit.map_or(usize::MAX, count));
    let (mut done, mut batch) = (Vec::new(), RowBatch::new(goal.columns.len() + 1));
    for cells in window {
        let names: Vec<_> = sources.get(cells).into_iter().flatten().copied().collect();
        let mut buffer = String::new();
        let listed = encode_term(&oxrdf::Literal::from(names.join(", ")), &mut buffer);
        batch.push(cells[..goal.columns.len()].iter().copied().chain([Some(listed)]));
        if batch.is_full() {
            done.push(batch.take());
        }
    }
    done.push(batch);
    done
}

/// The predicates whose rows can come from triples. A triple that refutes a row is not its source.
fn sourced(rules: &[Rule]) -> BTreeSet<Signature> {
    let mut sourced = BTreeSet::new();
    for component in Dependencies::of(rules).components() {
        loop {
            let known = sourced.len();
            for rule in &component.rules {
                if uses(&rule.body).any(|(atom, used)| {
                    used != Use::Negated
                        && (atom.predicate.is_data() || sourced.contains(&atom.signature()))
                }) {
                    sourced.insert(rule.signature());
                }
            }
            if sourced.len() == known {
                break;
            }
        }
    }
    sourced
}

struct Tracer {
    twins: BTreeMap<Signature, Predicate>,
    source: Variable,
    names: Names,
}

impl Tracer {
    /// What `rule` adds to its predicate's twin.
    fn trace(&mut self, rule: &Rule) -> Vec<Rule> {
        let bodies = self.traced_bodies(&rule.body);
        let Some(twin) = self.twins.get(&rule.signature()).filter(|_| !bodies.is_empty()).cloned()
        else {
            return Vec::new();
        };
        if rule.aggregates() {
            return self.trace_groups(rule, twin, bodies);
        }
        let head = || rule.head.iter().cloned().chain([self.source.clone().into()]);
        bodies.into_iter().map(|body| Rule::new(twin.clone(), head(), body)).collect()
    }

    /// A group's row comes from the sources of all its bindings.
    fn trace_groups(
        &mut self,
        rule: &Rule,
        twin: Predicate,
        bodies: Vec<Vec<Literal>>,
    ) -> Vec<Rule> {
        let [groups, keyed, members] =
            ["groups", "keyed", "members"].map(|n| self.names.predicate(n));
        let row: Vec<_> = (rule.head.iter())
            .map(|output| match output {
                Output::Arg(Arg::Variable(key)) => key.clone(),
                _ => self.names.variable("Value"),
            })
            .collect();
        // Null makes a group like any other value, but joins with nothing.
        let (keys, assignments): (Vec<_>, Vec<_>) = (group_keys(&rule.head).into_iter())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(|key| {
                let joinable = self.names.variable("Key");
                (joinable.clone(), Literal::Assign(joinable, or_stand_in(key)))
            })
            .unzip();
        let distinct: Vec<_> = row.iter().cloned().collect::<BTreeSet<_>>().into_iter().collect();
        let first_places = distinct.iter().filter_map(|v| row.iter().position(|known| known == v));
        let group_head: Vec<_> = first_places.map(|place| rule.head[place].clone()).collect();
        let with_keys = |body: Vec<Literal>| [body, assignments.clone()].concat();
        let source = [self.source.clone()];
        let (keyed_args, member_args) =
            ([&distinct[..], &keys].concat(), [&keys[..], &source].concat());
        let group_call = Atom::new(groups.clone(), distinct);
        let mut rules = vec![
            Rule::new(groups, group_head, rule.body.clone()),
            Rule::new(keyed.clone(), keyed_args.clone(), with_keys(vec![group_call.into()])),
            Rule::new(
                twin,
                [&row[..], &source].concat(),
                vec![
                    Atom::new(keyed, keyed_args).into(),
                    Atom::new(members.clone(), member_args.clone()).into(),
                ],
            ),
        ];
        rules.extend(
            bodies
                .into_iter()
                .map(|b| Rule::new(members.clone(), member_args.clone(), with_keys(b))),
        );
        rules
    }

    /// A copy of `body` for each atom that can name a source, with its twin in its place.
    fn traced_bodies(&self, body: &[Literal]) -> Vec<Vec<Literal>> {
        let traced = |index: usize| {
            let mut body = body.to_vec();
            let (Literal::Atom(atom) | Literal::Optional(atom)) = &mut body[index] else {
                return None;
            };
            *atom = self.twin(atom)?;
            Some(body)
        };
        (0..body.len()).filter_map(traced).collect()
    }

    fn twin(&self, atom: &Atom) -> Option<Atom> {
        let twin =
            traced(&atom.predicate).or_else(|| self.twins.get(&atom.signature()).cloned())?;
        Some(Atom::new(twin, atom.args.iter().cloned().chain([self.source.clone().into()])))
    }
}

fn or_stand_in(variable: &Variable) -> Expression {
    let stand_in = NamedNode::new_unchecked("urn:qel:null");
    let args = vec![Expression::Variable(variable.clone()), Expression::Term(stand_in.into())];
    Expression::Call(Function::Keyword("COALESCE".into()), args)
}
