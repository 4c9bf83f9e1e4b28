//! Evaluates several queries on one reply of a source, so that their blank nodes have the same labels.

use std::ops::ControlFlow;

use qel_backend::{Reservation, Result};
use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_model::oxrdf::{Literal as Text, Term};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Goal, Literal, NodeType, Predicate, QuadSink, Query, RowBatch,
    Rule, Support, Table, Variable, encode_term,
};
use qel_rules::visible_variables;

use crate::Source;
use crate::pattern::{Pattern, atoms};
use crate::run::FetchContext;
use crate::run::call::Call;
use crate::run::engine::on_own_thread;
use crate::run::keys::has_blank;
use crate::run::session::SourceSession;

/// The rows with blank nodes of each of `queries`.
pub(super) async fn blank_rows(
    session: &SourceSession,
    queries: Vec<Query>,
    fetch_context: &FetchContext,
) -> Result<Vec<RowBatch>> {
    match union(&queries, session.source()) {
        Some(union) => by_union(session, &queries, &union, fetch_context).await,
        None => by_copy(session, queries, fetch_context).await,
    }
}

/// The source evaluates all the queries, and numbers each row with its query.
async fn by_union(
    session: &SourceSession,
    queries: &[Query],
    union: &Query,
    fetch_context: &FetchContext,
) -> Result<Vec<RowBatch>> {
    let mut found: Vec<_> = queries.iter().map(|q| RowBatch::new(q.goal.columns.len())).collect();
    let mut call = Call::new(session, union, fetch_context);
    while let Some(rows) = call.next().await? {
        for row in rows.rows().filter(|row| has_blank(*row)) {
            let number = row.get(0).and_then(|cell| cell.text()?.parse::<usize>().ok());
            if let Some(rows) = number.and_then(|number| found.get_mut(number)) {
                rows.push(row.cells().skip(1));
            }
        }
    }
    Ok(found)
}

/// The source gives all the triples that the queries read, and the engine evaluates them.
async fn by_copy(
    session: &SourceSession,
    queries: Vec<Query>,
    fetch_context: &FetchContext,
) -> Result<Vec<RowBatch>> {
    let mut held = fetch_context.context.reserve();
    let builder = copy(session, &queries, fetch_context, &mut held).await?;
    let context = fetch_context.context.clone();
    on_own_thread(move || {
        let store = Store::build(vec![builder]).map_err(|error| error.in_call(&context))?;
        let evaluate = |query: &Query| {
            let mut found = RowBatch::new(query.goal.columns.len());
            Evaluation::new(&store).run_within(&context, query, |rows| {
                rows.rows().filter(|row| has_blank(*row)).for_each(|row| found.push(row.cells()));
                ControlFlow::Continue(())
            })?;
            Ok(found)
        };
        queries.iter().map(evaluate).collect()
    })
    .await
}

async fn copy(
    session: &SourceSession,
    queries: &[Query],
    fetch_context: &FetchContext,
    held: &mut Reservation,
) -> Result<StoreBuilder> {
    let (pattern, property) = covering_pattern(queries, session.source());
    let [property_text, graph_text] = &mut [String::new(), String::new()];
    let property = property.as_ref().map(|property| encode_term(property, property_text));
    let graph = encode_term(&session.source().iri(), graph_text);
    let mut builder = StoreBuilder::default();
    let mut call = Call::new(session, &pattern, fetch_context);
    while let Some(rows) = call.next().await? {
        held.grow(rows.byte_len())
            .map_err(|error| error.context("its blank nodes can be joined only in a copy"))?;
        for row in rows.rows() {
            let mut cells = row.cells().flatten();
            if let [Some(s), Some(p), Some(o)] =
                [cells.next(), property.or_else(|| cells.next()), cells.next()]
            {
                builder.push([s, p, o, cells.next().unwrap_or(graph)]);
            }
        }
    }
    Ok(builder)
}

/// One query for the rows of all `queries`, if `source` takes it.
pub(super) fn union(queries: &[Query], source: &Source) -> Option<Query> {
    let width = queries.iter().map(|query| query.goal.columns.len()).max()?;
    let cells: Vec<_> = (0..=width).map(|column| Variable::new(format!("C{column}"))).collect();
    let all = Predicate::named("rows");
    let tests_nodes = source.capabilities().support(Builtin::NodeType) == Some(Support::Exact);
    let mut rules = Vec::new();
    for (number, query) in queries.iter().enumerate() {
        let Query { rules: called, goal, .. } = with_numbered_predicates(query, number);
        let (one, own) =
            (Predicate::named(format!("rows{number}")), &cells[1..=goal.columns.len()]);
        rules.extend(called);
        rules.push(Rule::new(one.clone(), goal.outputs().cloned(), goal.body.clone()));
        let head = (std::iter::once(Text::from(number.to_string()).into()))
            .chain(own.iter().cloned().map(Arg::from))
            .chain(std::iter::repeat_n(Text::from("").into(), width - own.len()));
        let call = Literal::from(Atom::new(one, own.to_vec()));
        let is_blank = |cell: &Variable| {
            BuiltinCall::new(Builtin::NodeType, cell.clone(), NodeType::AnonymousResource.iri())
        };
        let bodies = match tests_nodes {
            true => own.iter().map(|cell| vec![call.clone(), is_blank(cell).into()]).collect(),
            false => vec![vec![call]],
        };
        rules.extend(bodies.into_iter().map(|body| Rule::new(all.clone(), head.clone(), body)));
    }
    let goal = Goal::select(cells.clone(), vec![Atom::new(all, cells).into()]);
    let union = qel_rules::normalize(&Query::new(rules, goal));
    source.answers(&union).then_some(union)
}

/// `query` with its number in the name of each of its predicates.
pub(super) fn with_numbered_predicates(query: &Query, number: usize) -> Query {
    let rename = |predicate: &mut Predicate| {
        if let Predicate::Name(name) = predicate {
            *predicate = Predicate::named(format!("q{number}_{name}"));
        }
    };
    let mut query = query.clone();
    query.rules.iter_mut().for_each(|rule| rename(&mut rule.predicate));
    for literal in query.bodies_mut().flatten() {
        literal.walk_mut(&mut |literal| {
            if let Literal::Atom(atom) | Literal::Optional(atom) = literal {
                rename(&mut atom.predicate);
            }
        });
    }
    query
}

/// One pattern for all that `queries` read, and its property if that is a constant.
fn covering_pattern(queries: &[Query], source: &Source) -> (Query, Option<Term>) {
    let atoms = || queries.iter().flat_map(atoms);
    let mut properties = Some(Vec::new());
    for Pattern { constants: [_, property, _], .. } in atoms().filter_map(Pattern::of) {
        properties = properties.zip(property).map(|(mut all, property)| {
            all.extend((!all.contains(&property)).then_some(property));
            all
        });
    }
    let variable = Variable::new("P");
    let constant = properties.as_ref().filter(|all| all.len() == 1).map(|all| all[0].clone());
    let property = constant.clone().map_or(variable.clone().into(), Arg::from);
    let mut atom = Atom::triple(Variable::new("S"), property, Variable::new("O"));
    if atoms().any(|atom| atom.predicate == Predicate::Quad) {
        atom.predicate = Predicate::Quad;
        atom.args.push(Variable::new("G").into());
    }
    let body = vec![atom.into()];
    let plain = Query::new(Vec::new(), Goal::select(visible_variables(&body), body));
    let listed = properties.filter(|_| constant.is_none()).map(|properties| {
        let mut rows = RowBatch::new(1);
        properties.iter().for_each(|property| rows.push_terms([Some(property.as_ref())]));
        let mut listed = plain.clone();
        listed
            .goal
            .body
            .push(Literal::Table(Table { variables: vec![variable], rows: rows.into() }));
        listed
    });
    (listed.filter(|listed| source.answers(listed)).unwrap_or(plain), constant)
}
