//! Random queries over random graphs. `QEL_SEEDS` asks for more of them.

use std::ops::ControlFlow;
use std::sync::Arc;

use fastrand::Rng;
use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_model::oxrdf::{Dataset, GraphName, NamedNode, Quad, Term};
use qel_model::{EncodedTerm, QuadSink, Query, RowBatch, SourceText};
use qel_sparql::{BoxError, Host, Parser, Rows};
use spareval::{QueryEvaluator, QueryResults};

const NODES: [&str; 3] = ["<x:1>", "<x:2>", "<x:3>"];
const PROPERTIES: [&str; 2] = ["<x:p>", "<x:q>"];
const VARIABLES: [&str; 4] = ["?a", "?b", "?c", "?d"];

/// Later seeds with a rare shape: `BIND` of a shared variable inside `OPTIONAL`.
const TELLING_SEEDS: [u64; 1] = [1468];

#[test]
fn lowered_queries_have_the_solutions_that_spareval_finds() {
    let seeds = std::env::var("QEL_SEEDS").ok().and_then(|count| count.parse().ok()).unwrap_or(400);
    let mut whole = 0;
    for seed in (0..seeds).chain(TELLING_SEEDS) {
        let mut random = Random { rng: Rng::with_seed(seed), binds: 0 };
        let (store, dataset) = random.data();
        let text = random.query();
        let lowered = Parser::default()
            .parse(&SourceText::new("random", &text))
            .unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(qel_rules::check(&lowered.query), Ok(()), "seed {seed}: {text}");
        let mut batches = evaluate(&store, &lowered.query);
        let mut columns = lowered.query.column_names();
        if let Some(remainder) = lowered.remainder {
            let rows = Box::new(std::mem::take(&mut batches).into_iter().map(Ok));
            remainder.run(rows, Arc::new(Alone), &mut |batch| keep(&mut batches, batch)).unwrap();
            columns = remainder.columns().to_vec();
        } else {
            whole += 1;
        }
        let actual = batches.iter().flat_map(RowBatch::rows).map(|row| row.to_terms());
        assert_eq!(
            listing(actual),
            listing(reference(&text, &dataset, &columns)),
            "seed {seed}: {text}"
        );
    }
    assert!(whole > seeds / 2, "only {whole} queries were lowered whole");
}

struct Alone;

impl Host for Alone {
    fn service(&self, name: &NamedNode, _: &Query) -> Result<Rows, BoxError> {
        Err(format!("there is no service {name}").into())
    }

    fn check(&self, _: usize) -> Result<(), BoxError> {
        Ok(())
    }
}

fn keep(batches: &mut Vec<RowBatch>, batch: RowBatch) -> ControlFlow<()> {
    batches.push(batch);
    ControlFlow::Continue(())
}

fn evaluate(store: &Store, query: &Query) -> Vec<RowBatch> {
    let mut batches = Vec::new();
    Evaluation::new(store).run(query, &mut |batch| keep(&mut batches, batch)).unwrap();
    batches
}

fn reference(text: &str, dataset: &Dataset, columns: &[String]) -> Vec<Vec<Option<Term>>> {
    let query = spargebra::SparqlParser::new().parse_query(text).unwrap();
    let evaluator = QueryEvaluator::new().without_optimizations();
    let QueryResults::Solutions(solutions) = evaluator.prepare(&query).execute(dataset).unwrap()
    else {
        panic!("a SELECT has solutions")
    };
    solutions
        .map(Result::unwrap)
        .map(|solution| {
            columns.iter().map(|column| solution.get(column.as_str()).cloned()).collect()
        })
        .collect()
}

fn listing(rows: impl IntoIterator<Item = Vec<Option<Term>>>) -> Vec<String> {
    let line = |row: Vec<Option<Term>>| {
        row.iter()
            .map(|cell| cell.as_ref().map_or("-".to_owned(), Term::to_string))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let mut lines: Vec<_> = rows.into_iter().map(line).collect();
    lines.sort();
    lines
}

struct Random {
    rng: Rng,
    binds: usize,
}

impl Random {
    /// The same statements for both evaluators. The default graph is the union of the two named ones.
    fn data(&mut self) -> (Store, Dataset) {
        let (mut builder, mut dataset) = (StoreBuilder::default(), Dataset::new());
        for index in 0..9 {
            let object = if index % 4 == 3 {
                "\"7\"^^<http://www.w3.org/2001/XMLSchema#integer>"
            } else {
                self.pick(&NODES)
            };
            let terms = [NODES[index % 3], self.pick(&PROPERTIES), object, NODES[index % 2]];
            builder.push(terms.map(EncodedTerm::new_unchecked));
            let [subject, property, graph] =
                [0, 1, 3].map(|position| terms[position].parse::<NamedNode>().unwrap());
            for graph in [graph.into(), GraphName::DefaultGraph] {
                dataset.insert(&Quad::new(
                    subject.clone(),
                    property.clone(),
                    object.parse::<Term>().unwrap(),
                    graph,
                ));
            }
        }
        (Store::build(vec![builder]).unwrap(), dataset)
    }

    fn query(&mut self) -> String {
        let (pattern, a, b) = (self.group(3), self.variable(), self.variable());
        match self.rng.u8(..6) {
            0 => format!("SELECT DISTINCT {a} {pattern}"),
            1 => format!("SELECT {a} {pattern}"),
            2 => format!(
                "SELECT {a} (COUNT(*) AS ?all) (COUNT(DISTINCT {b}) AS ?kinds) (SUM({b}) AS ?sum) {pattern} GROUP BY {a}"
            ),
            _ => format!("SELECT * {pattern}"),
        }
    }

    fn group(&mut self, depth: u8) -> String {
        let parts: Vec<_> = (0..self.rng.u8(..=depth)).map(|_| self.part(depth - 1)).collect();
        format!("{{ {} {} }}", self.triple(), parts.join(" "))
    }

    fn part(&mut self, depth: u8) -> String {
        let (a, b) = (self.variable(), self.variable());
        match self.rng.u8(..16) {
            0..=2 => format!("OPTIONAL {}", self.group(depth)),
            3 | 4 => format!("{} UNION {}", self.group(depth), self.group(depth)),
            5 => format!("MINUS {}", self.group(depth)),
            6 => format!("FILTER {} {}", self.pick(&["EXISTS", "NOT EXISTS"]), self.group(0)),
            7 => format!("FILTER({a} != {b} || !BOUND({a}))"),
            8 => format!(
                "FILTER({})",
                self.pick(&["isIRI(?a)", "?b = <x:1>", "?c > 3", "CONTAINS(STR(?d), '1')"])
            ),
            9 => format!("VALUES {a} {{ <x:1> <x:1> {} }}", self.pick(&["<x:2>", "UNDEF"])),
            10 => {
                format!("{{ SELECT {} {a} {} }}", self.pick(&["", "DISTINCT"]), self.group(depth))
            }
            11 => format!("GRAPH {} {}", self.pick(&["?a", "?g", "<x:1>"]), self.group(0)),
            12 => {
                self.binds += 1;
                format!(
                    "BIND({} AS ?e{})",
                    self.pick(&["?a", "<x:2>", "?b + 1", "COALESCE(?c, ?d)"]),
                    self.binds
                )
            }
            13 => self.group(depth),
            _ => self.triple(),
        }
    }

    fn triple(&mut self) -> String {
        let paths = ["<x:p>+", "<x:q>*", "<x:p>?", "<x:p>/<x:q>", "(<x:p>/^<x:q>)+", "!<x:p>"];
        let property = match self.rng.u8(..8) {
            0 => self.pick(&paths),
            1 => "?d",
            _ => self.pick(&PROPERTIES),
        };
        let object =
            if self.rng.u8(..6) == 0 { self.pick(&["<x:1>", "[]"]) } else { self.variable() };
        format!("{} {property} {object} .", self.variable())
    }

    fn variable(&mut self) -> &'static str {
        self.pick(&VARIABLES)
    }

    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.rng.usize(..options.len())]
    }
}
