//! Random graphs, scattered over random stores, give the answers of one store.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use fastrand::Rng;
use qel_backend::{Context, Error, ErrorKind, Freshness, Notice};
use qel_mediator::{Mediator, Mode, Source};
use qel_model::oxrdf::{BlankNode, NamedNode, NamedOrBlankNode, Quad, Term};
use qel_model::{
    Builtin, Capabilities, Expression, Feature, Function, Level, Literal, Query, Support, Variable,
};
use qel_oracle::{Answer, Row, evaluate, random_graph, random_query};

use crate::store::{Fault, TestStore, Traits};
use crate::{line, rows};

/// `QEL_SEEDS=FROM..TO` runs other or more cases.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    let chosen = std::env::var("QEL_SEEDS").ok().map(|range| {
        let (from, to) = range.split_once("..").expect("QEL_SEEDS is FROM..TO");
        from.parse().expect("a number")..to.parse().expect("a number")
    });
    chosen.unwrap_or(0..usual)
}

struct Federation {
    seed: u64,
    stores: Vec<Arc<TestStore>>,
    /// What each store holds.
    shares: Vec<Vec<Quad>>,
    query: Query,
    expected: Answer,
}

impl Federation {
    fn random(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed.wrapping_mul(0x9e37_79b9));
        let mut shares = match rng.u8(..9) {
            0 => vec![random_graph(seed)],
            1 | 2 => scattered(&random_graph(seed), &mut rng, |_, rng| rng.usize(..)),
            3 => scattered(&random_graph(seed), &mut rng, |quad, _| quad.predicate.as_str().len()),
            4 => scattered(&random_graph(seed), &mut rng, |quad, _| {
                quad.subject.to_string().bytes().map(usize::from).sum()
            }),
            _ => islands(seed, &mut rng),
        };
        let (mut stores, endpoint_quarters) = (Vec::new(), [0, 0, 2, 4][rng.usize(..4)]);
        for (index, share) in shares.iter_mut().enumerate() {
            let is_endpoint = rng.u8(..4) < endpoint_quarters;
            let traits = random_traits(&mut rng, is_endpoint);
            if !traits.capabilities.has(Feature::Quads) {
                let source = NamedNode::new_unchecked(name(index));
                share.iter_mut().for_each(|quad| quad.graph_name = source.clone().into());
            }
            stores.push(traits.holding_quads(share));
        }
        let (query, expected) =
            random_query(seed, &distinct(shares.concat()), &Capabilities::all());
        Self { seed, stores, shares, query, expected }
    }

    fn sources(&self) -> Vec<Source> {
        self.stores
            .iter()
            .enumerate()
            .map(|(i, store)| Source::new(name(i), store.clone()))
            .collect()
    }

    /// The query without its order and limit.
    fn unlimited(&self) -> Query {
        let mut query = self.query.clone();
        (query.goal.order, query.goal.limit, query.goal.offset) = (Vec::new(), None, 0);
        query
    }

    async fn check(&self, mediator: &Mediator, outcome: qel_backend::Result<Vec<Row>>) {
        let verdict = match outcome {
            Ok(rows) => self.expected.check(&rows).map_err(|difference| difference.to_string()),
            Err(e) if e.kind() == ErrorKind::Query && !self.expected.undefined().is_empty() => {
                Ok(())
            }
            Err(error) => Err(error.to_string()),
        };
        if let Err(why) = verdict {
            self.fail(mediator, &why).await;
        }
    }

    async fn fail(&self, mediator: &Mediator, why: &str) {
        let plan = mediator.explain(&self.query, &Context::default()).await;
        let plan = plan.map_or_else(|error| error.to_string(), |plan| plan.to_string());
        panic!("seed {}: {why}\n{}\n{plan}", self.seed, qel_languages::qel::write(&self.query));
    }
}

#[tokio::test]
async fn scattered_graphs_give_the_answer_of_one_store() {
    let (mut bound_joins, mut local_plans) = (0, 0);
    for federation in seeds(500).map(Federation::random) {
        let (mediator, context) = (Mediator::new(federation.sources()), Context::default());
        federation.check(&mediator, rows(&mediator, &federation.query, &context).await).await;
        bound_joins += usize::from(federation.stores.iter().any(|store| !store.keys().is_empty()));
        let parts = mediator.explain(&federation.query, &context).await.unwrap().step.parts;
        let is_a_join = federation.query.bodies().flatten().flat_map(Literal::atoms).count() > 1;
        local_plans += usize::from(is_a_join && parts.len() == 1 && parts[0].shares.len() > 1);
    }
    let enough = seeds(500).count() / 25;
    assert!(bound_joins.min(local_plans) >= enough, "{bound_joins} bound, {local_plans} local");
}

/// The oracle has no expressions, so here one store with the engine gives the answer.
#[tokio::test]
async fn conditions_and_assignments_keep_their_place_among_outer_joins() {
    for mut federation in seeds(150).map(Federation::random) {
        federation.query = federation.unlimited();
        let mut rng = Rng::with_seed(federation.seed);
        federation.query.bodies_mut().for_each(|body| add_expressions(body, &mut rng));
        let single = Traits::default().holding_quads(&federation.shares.concat());
        let (query, context) = (&federation.query, Context::default());
        let Ok(expected) = rows(&crate::mediator(&[&single]), query, &context).await else {
            continue;
        };
        let mediator = Mediator::new(federation.sources());
        if lines(&rows(&mediator, query, &context).await.unwrap()) != lines(&expected) {
            federation.fail(&mediator, "other rows than one store's").await;
        }
    }
}

#[tokio::test]
async fn mediators_compose() {
    for federation in seeds(120).map(Federation::random) {
        let mut sources = federation.sources();
        let inner = Mediator::new(sources.split_off(sources.len() / 2));
        sources.push(Source::new("inner", Arc::new(inner)));
        let outer = Mediator::new(sources);
        federation.check(&outer, rows(&outer, &federation.query, &Context::default()).await).await;
    }
}

#[tokio::test]
async fn each_source_alone_gives_the_merged_rows() {
    for mut federation in seeds(120).map(Federation::random) {
        federation.query = federation.unlimited();
        federation.query.goal.keep_duplicates = false;
        let alone = federation.shares.iter().map(|share| {
            evaluate(&federation.query, &distinct(share.clone()))
                .ok()
                .filter(|a| a.undefined().is_empty())
        });
        let Some(answers) = alone.collect::<Option<Vec<_>>>() else { continue };
        let merged: HashSet<_> = answers.iter().flat_map(Answer::rows).collect();
        let mediator = Mediator::new(federation.sources()).with_mode(Mode::Each);
        let found = rows(&mediator, &federation.query, &Context::default()).await.unwrap();
        if lines(&found) != lines(merged) {
            federation.fail(&mediator, "other rows than the sources' own").await;
        }
    }
}

#[tokio::test]
async fn a_rows_sources_are_enough_to_derive_it() {
    for federation in seeds(120).map(Federation::random) {
        let needs = qel_rules::needs(&federation.query);
        if needs.has(Feature::WellFounded) {
            continue;
        }
        let mediator = Mediator::new(federation.sources()).with_provenance(true);
        let mut found = rows(&mediator, &federation.query, &Context::default()).await.unwrap();
        let listed: Vec<_> =
            found.iter_mut().map(|row| line(&row.split_off(row.len() - 1))).collect();
        federation.check(&mediator, Ok(found.clone())).await;
        for (row, listed) in
            found.iter().zip(listed).take(3).filter(|_| !needs.has(Feature::Negation))
        {
            let shares = federation.shares.iter().enumerate();
            let data =
                shares.filter(|(i, _)| listed.contains(&name(*i))).flat_map(|(_, s)| s.clone());
            let answer = evaluate(&federation.unlimited(), &distinct(data.collect())).unwrap();
            if !lines(answer.rows()).contains(&line(row)) {
                federation.fail(&mediator, &format!("`{listed}` do not give {}", line(row))).await;
            }
        }
    }
}

#[tokio::test]
async fn a_partial_answer_is_marked_and_says_when_its_rows_are_right() {
    let mut vouched = 0;
    for federation in seeds(200).map(Federation::random) {
        let Ok(all) = evaluate(&federation.unlimited(), &distinct(federation.shares.concat()))
        else {
            continue;
        };
        let cut =
            Fault::FailAfter(federation.seed as usize % 3, Error::new(ErrorKind::Data, "cut"));
        federation.stores[0].state().lasting_fault = Some(cut);
        let mediator = Mediator::new(federation.sources());
        let context = Context::default().with_partial_answers(true);
        let outcome = rows(&mediator, &federation.query, &context).await;
        let mut notices = context.notices();
        notices.retain(|notice| !matches!(notice, Notice::Warning(_)));
        match &notices[..] {
            [] if outcome.is_ok() => federation.check(&mediator, outcome).await,
            [Notice::Partial { rows_may_be_wrong: false, .. }] => {
                vouched += 1;
                let right: BTreeSet<_> = lines(all.rows()).into_iter().collect();
                if !lines(&outcome.unwrap()).iter().all(|row| right.contains(row)) {
                    federation.fail(&mediator, "a wrong row was vouched for").await;
                }
            }
            [Notice::Partial { source, .. }] => assert_eq!(*source, name(0)),
            notices => {
                let kind = outcome.map(drop).map_err(|error| error.kind());
                assert_eq!(kind, Err(ErrorKind::Query), "seed {}: {notices:?}", federation.seed);
            }
        }
    }
    assert!(vouched >= seeds(200).count() / 10, "{vouched}");
}

/// Puts an assignment and a condition at random places, where their variables may be null or not bound yet.
fn add_expressions(body: &mut Vec<Literal>, rng: &mut Rng) {
    let call = |name: &str, args| Expression::Call(Function::Keyword(name.into()), args);
    let mut variables = qel_rules::visible_variables(body);
    let Some(copied) = rng.choice(&variables).cloned() else { return };
    let copy = Variable::new("Copied");
    body.insert(
        rng.usize(..=body.len()),
        Literal::Assign(copy.clone(), Expression::Variable(copied)),
    );
    variables.push(copy);
    let tested = Expression::Variable(variables.swap_remove(rng.usize(..variables.len())));
    let test = call(["BOUND", "ISIRI"][rng.usize(..2)], vec![tested]);
    let test = if rng.u8(..3) == 0 { call("!", vec![test]) } else { test };
    body.insert(rng.usize(..=body.len()), Literal::Condition(test));
}

fn name(index: usize) -> String {
    format!("urn:source:{index}")
}

fn lines<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Vec<String> {
    let mut lines: Vec<_> = rows.into_iter().map(line).collect();
    lines.sort();
    lines
}

fn distinct(mut quads: Vec<Quad>) -> Vec<Quad> {
    let mut seen = HashSet::new();
    quads.retain(|quad| seen.insert(quad.clone()));
    quads
}

/// Deals out `graph` by `place`, and gives some statements to a second store too.
fn scattered(graph: &[Quad], rng: &mut Rng, place: fn(&Quad, &mut Rng) -> usize) -> Vec<Vec<Quad>> {
    let count = rng.usize(2..5);
    let (mut shares, home_of_blanks) = (vec![Vec::new(); count], rng.usize(..count));
    let has_copies = rng.u8(..3) > 0;
    for quad in graph {
        if quad.subject.is_blank_node() || quad.object.is_blank_node() {
            shares[home_of_blanks].push(quad.clone());
            continue;
        }
        shares[place(quad, rng) % count].push(quad.clone());
        if has_copies && rng.u8(..8) == 0 {
            shares[rng.usize(..count)].push(quad.clone());
        }
    }
    shares
}

/// Graphs of one vocabulary about different nodes, perhaps with a few links between them.
fn islands(seed: u64, rng: &mut Rng) -> Vec<Vec<Quad>> {
    let count = rng.usize(2..4);
    let bridges = if rng.bool() { 0 } else { 6 };
    let island = |home: usize| {
        let mut graph = random_graph(seed + 1000 * home as u64);
        graph.retain(|_| rng.u8(..4) > 0);
        let subjects: HashSet<Term> =
            graph.iter().map(|quad| quad.subject.clone().into()).collect();
        for quad in &mut graph {
            quad.subject = moved(quad.subject.clone(), home, home);
            let abroad = if rng.u8(..100) < bridges { rng.usize(..count) } else { home };
            if (subjects.contains(&quad.object)
                || quad.predicate != qel_model::oxrdf::vocab::rdf::TYPE)
                && let Ok(node) = NamedOrBlankNode::try_from(quad.object.clone())
            {
                quad.object = moved(node, home, abroad).into();
            }
        }
        graph
    };
    (0..count).map(island).collect()
}

/// A blank node of the island `home`, or an IRI of the island `to`. The queries' constants are on the first.
fn moved(node: NamedOrBlankNode, home: usize, to: usize) -> NamedOrBlankNode {
    match node {
        NamedOrBlankNode::BlankNode(node) => {
            BlankNode::new_unchecked(format!("{}i{home}", node.as_str())).into()
        }
        NamedOrBlankNode::NamedNode(iri) if to > 0 => {
            NamedNode::new_unchecked(iri.as_str().replace("//", &format!("//island{to}."))).into()
        }
        node => node,
    }
}

fn random_traits(rng: &mut Rng, is_endpoint: bool) -> Traits {
    let level = |rng: &mut Rng| Level::try_from(rng.u8(..6)).expect("a level");
    let mut capabilities = match rng.u8(..6) {
        0 => Capabilities::default(),
        1 | 2 => Capabilities::all(),
        _ => {
            let mut some = Capabilities::default().with_level(level(rng));
            some.outer_join_level = rng.bool().then(|| level(rng));
            some.features.extend(Feature::ALL.iter().filter(|_| rng.u8(..3) > 0));
            for builtin in Builtin::ALL {
                let support = [None, Some(Support::Inexact), Some(Support::Exact)][rng.usize(..3)];
                some.builtins.extend(support.map(|support| (builtin, support)));
            }
            for name in ["!", "BOUND", "ISIRI"] {
                let support = [None, Some(Support::Inexact), Some(Support::Exact)][rng.usize(..3)];
                some.functions.extend(support.map(|support| (name.to_owned(), support)));
            }
            some
        }
    };
    if rng.bool() {
        capabilities.features.remove(&Feature::StableBlankNodes);
    }
    Traits {
        capabilities,
        freshness: (rng.u8(..6) > 0).then_some(if is_endpoint {
            Freshness::Unknown
        } else {
            Freshness::Live
        }),
        estimates: rng.bool(),
        boast: if rng.bool() { 1 } else { 100_000 },
        lists_values: rng.bool(),
        most_atoms: if rng.u8(..5) == 0 { rng.usize(1..4) } else { usize::MAX },
        ..Traits::default()
    }
}
