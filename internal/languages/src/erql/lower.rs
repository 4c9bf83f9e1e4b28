//! From a search to rules over `qel:quad`.
//!
//! The search `logic` becomes, in outline:
//!
//! ```text
//! word(S, P, O, G) :- qel:quad(S, P, O, G), qel:ilike(O, "%logic%") .     # likewise for S and P
//! found(S, P, O, S, P, O, G, 0) :- word(S, P, O, G) .                     # a hit, at distance 0
//! found(S, P, O, S, P2, O2, G, 1) :- word(S, P, O, _), qel:quad(S, P2, O2, G) .
//! ```
//!
//! Two triples are one step apart when the subject of one is the subject or the object of the other.
//! Sharing only an object does not count, or every instance of a class would surround every other.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use qel_model::oxrdf;
use qel_model::{
    Aggregate, AggregateFunction, Arg, Atom, Builtin, BuiltinCall, Column, Goal, Literal, NodeType,
    OrderKey, Output, Predicate, Query, Rule, Variable,
};

use super::COLUMNS;
use super::matching::{self, regex};
use super::tree::{Piece, Place, Reach, Search, Sources, Word};

/// The variables of a triple with its source, and of the hit that it belongs to.
const QUAD: [&str; 4] = ["S", "P", "O", "G"];
const HIT: [&str; 3] = ["HitS", "HitP", "HitO"];

/// The ASCII characters that a file's IRI may percent-encode. It may encode any other one too.
const ENCODED: &AsciiSet = &CONTROLS.add(b' ').add(b'#').add(b'%').add(b'[').add(b']').add(b'?');

/// The predicates that hold a search's hits as quads, by how far they reach.
type Hits = BTreeMap<Reach, Predicate>;

pub(super) fn query(search: &Search) -> Query {
    let mut rules = Rules::default();
    let found = rules.name("found");
    for (reach, hits) in rules.hits(search) {
        let mut ring = rules.name("ring");
        rules.add(&ring, &[&QUAD[..3], &QUAD].concat(), vec![call(&hits, &QUAD)]);
        let row = [&HIT[..], &QUAD].concat();
        for distance in 0..=reach.distance {
            if distance > 0 {
                ring = rules.step(&ring, &HIT, &reach.sources);
            }
            let head = args(&row).chain([oxrdf::Literal::from(distance as u64).into()]);
            rules.all.push(Rule::new(found.clone(), head, vec![call(&ring, &row)]));
        }
    }
    Query::new(rules.all, goal(&found))
}

fn goal(found: &Predicate) -> Goal {
    let nearest = Aggregate { function: AggregateFunction::Min, variable: Variable::new("Steps") };
    let outputs = args(&HIT)
        .map(Output::from)
        .chain([Output::Aggregate(nearest)])
        .chain(args(&QUAD).map(Output::from));
    let columns =
        COLUMNS.iter().zip(outputs).map(|(&name, value)| Column { name: name.into(), value });
    let body = vec![call(found, &[&HIT[..], &QUAD, &["Steps"]].concat())];
    let mut goal = Goal::new(columns.collect(), body);
    goal.order = (0..COLUMNS.len()).map(|column| OrderKey { column, descending: false }).collect();
    goal
}

#[derive(Default)]
struct Rules {
    all: Vec<Rule>,
    names: usize,
}

impl Rules {
    fn hits(&mut self, search: &Search) -> Hits {
        match search {
            Search::Word(word) => Hits::from([(word.reach.clone(), self.word(word))]),
            Search::Any(searches) => {
                let mut union = Hits::new();
                for search in searches {
                    for (reach, hits) in self.hits(search) {
                        let either = union.entry(reach).or_insert_with(|| self.name("either"));
                        self.add(either, &QUAD, vec![call(&hits, &QUAD)]);
                    }
                }
                union
            }
            Search::All { wanted, unwanted } => self.conjunction(wanted, unwanted),
        }
    }

    fn word(&mut self, word: &Word) -> Predicate {
        let hits = self.name("word");
        let (positions, kind) = match word.place {
            Place::Anywhere => (&QUAD[..3], None),
            Place::Resources => (&QUAD[..3], Some(NodeType::Resource)),
            Place::Literals => (&QUAD[2..3], Some(NodeType::Literal)),
        };
        let matchers = matching::tests(word);
        for &position in positions {
            let test = |builtin, right: Arg| {
                BuiltinCall::new(builtin, Variable::new(position), right).at(word.span.clone())
            };
            let mut body = quads(&word.reach.sources);
            for (builtin, pattern) in &matchers {
                body.push(test(*builtin, oxrdf::Literal::from(&**pattern).into()).into());
            }
            // Only an object can be a literal.
            let kind = kind.filter(|_| position == "O");
            body.extend(kind.map(|kind| test(Builtin::NodeType, kind.iri().into()).into()));
            self.add(&hits, &QUAD, body);
        }
        hits
    }

    /// Lowers `a AND b AND NOT c`: the hits of `a` that have a hit of `b` within reach, and the
    /// other way round, unless a hit of `c` is within reach too.
    fn conjunction(&mut self, wanted: &[Search], unwanted: &[Search]) -> Hits {
        let operands: Vec<_> = wanted.iter().chain(unwanted).map(|it| self.hits(it)).collect();
        let mut surroundings = BTreeMap::new();
        let mut kept = Hits::new();
        for (own, hits) in operands.iter().enumerate().take(wanted.len()) {
            for (reach, hits) in hits {
                let mut body = vec![call(hits, &QUAD)];
                for (index, other) in operands.iter().enumerate().filter(|it| it.0 != own) {
                    let near = surroundings
                        .entry((index, reach))
                        .or_insert_with(|| self.near(other, reach));
                    let is_near = call(near, &["S", "P", "O", "_"]);
                    body.push(if index < wanted.len() {
                        is_near
                    } else {
                        Literal::Not(vec![is_near])
                    });
                }
                let both = kept.entry(reach.clone()).or_insert_with(|| self.name("both"));
                self.add(both, &QUAD, body);
            }
        }
        kept
    }

    /// The quads that have one of `hits` within `reach`.
    fn near(&mut self, hits: &Hits, reach: &Reach) -> Predicate {
        let start = self.name("near");
        hits.values().for_each(|hits| self.add(&start, &QUAD, vec![call(hits, &QUAD)]));
        (0..reach.distance).fold(start, |inner, _| self.step(&inner, &[], &reach.sources))
    }

    /// The quads at most one step from those of `inner`, each with the `carried` columns before it.
    fn step(&mut self, inner: &Predicate, carried: &[&str], sources: &[Sources]) -> Predicate {
        let with = |names: &[&'static str]| [carried, names].concat();
        let [subjects, nodes, outer] = ["subject", "node", "around"].map(|stem| self.name(stem));
        self.add(&subjects, &with(&["S"]), vec![call(inner, &with(&["S", "_", "_", "_"]))]);
        self.add(&nodes, &with(&["S"]), vec![call(&subjects, &with(&["S"]))]);
        let is_resource =
            BuiltinCall::new(Builtin::NodeType, Variable::new("O"), NodeType::Resource.iri());
        let objects = vec![call(inner, &with(&["_", "_", "O", "_"])), is_resource.into()];
        self.add(&nodes, &with(&["O"]), objects);
        for (centres, position) in [(&nodes, "S"), (&subjects, "O")] {
            let body = [vec![call(centres, &with(&[position]))], quads(sources)].concat();
            self.add(&outer, &with(&QUAD), body);
        }
        outer
    }

    fn add(&mut self, predicate: &Predicate, head: &[&str], body: Vec<Literal>) {
        self.all.push(Rule::new(predicate.clone(), args(head), body));
    }

    /// A name that no rule file can spell.
    fn name(&mut self, stem: &str) -> Predicate {
        self.names += 1;
        Predicate::named(format!("{stem} {}", self.names))
    }
}

fn call(predicate: &Predicate, variables: &[&str]) -> Literal {
    Atom::new(predicate.clone(), args(variables)).into()
}

fn args<'a>(names: &'a [&str]) -> impl Iterator<Item = Arg> + 'a {
    names.iter().map(|&name| if name == "_" { Arg::Any } else { Variable::new(name).into() })
}

/// The data's quads that pass all of `sources`.
fn quads(sources: &[Sources]) -> Vec<Literal> {
    let tests = sources.iter().map(|sources| {
        let spellings = sources.names.iter().flat_map(|name| [regex(name), regex(&encoded(name))]);
        let mut spellings: Vec<_> = spellings.collect();
        spellings.dedup();
        let pattern = oxrdf::Literal::from(format!("(^|[/#:])({})$", spellings.join("|")));
        let is_listed = BuiltinCall::new(Builtin::Regex, Variable::new("G"), pattern).into();
        if sources.are_wanted { is_listed } else { Literal::Not(vec![is_listed]) }
    });
    [call(&Predicate::Quad, &QUAD)].into_iter().chain(tests).collect()
}

fn encoded(name: &[Piece]) -> Vec<Piece> {
    let encode = |piece: &Piece| match piece {
        Piece::Char(c) => {
            let spelled = utf8_percent_encode(&c.to_string(), ENCODED).to_string();
            spelled.chars().map(Piece::Char).collect()
        }
        wildcard => vec![*wildcard],
    };
    name.iter().flat_map(encode).collect()
}
