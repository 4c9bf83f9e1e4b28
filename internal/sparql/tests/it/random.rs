//! Random queries over random graphs. `QEL_SEEDS` asks for more of them.

use fastrand::Rng;
use qel_engine::{Store, StoreBuilder};
use qel_model::oxrdf::{Dataset, GraphName, NamedNode, Quad, Term};
use qel_model::{EncodedTerm, QuadSink};

use crate::support::{answer, listing, reference};

const NODES: [&str; 3] = ["<x:1>", "<x:2>", "<x:3>"];
const PROPERTIES: [&str; 2] = ["<x:p>", "<x:q>"];
const VARIABLES: [&str; 4] = ["?a", "?b", "?c", "?d"];

/// Later seeds with a rare shape: `BIND` of a shared variable inside `OPTIONAL`.
const TELLING_SEEDS: [u64; 1] = [1468];

#[test]
fn lowered_queries_have_the_solutions_that_spareval_finds() {
    let seeds = std::env::var("QEL_SEEDS").ok().and_then(|count| count.parse().ok()).unwrap_or(400);
    let mut differing = Vec::new();
    for seed in (0..seeds).chain(TELLING_SEEDS) {
        let mut random = Random { rng: Rng::with_seed(seed), binds: 0 };
        let (store, dataset) = random.data();
        let text = random.query();
        let (columns, rows) = answer(&store, &text);
        let (found, expected) = (listing(rows), listing(reference(&text, &dataset, &columns)));
        differing.extend(
            (found != expected).then(|| format!("seed {seed}: {text}\n{found:?}\n{expected:?}\n")),
        );
    }
    // The shortest are the easiest to follow.
    differing.sort_by_key(String::len);
    assert!(
        differing.is_empty(),
        "{} differ:\n{}",
        differing.len(),
        differing[..differing.len().min(8)].concat()
    );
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
        match self.rng.u8(..9) {
            // `spareval` takes blank nodes and the nodes inside paths for variables of `DISTINCT *`.
            6 if !pattern.contains(['[', '/']) => format!(
                "SELECT (COUNT(*) AS ?all) (COUNT(DISTINCT *) AS ?different) (SUM(DISTINCT {b}) AS ?sum) {pattern}"
            ),
            7 => format!("SELECT DISTINCT {a} {pattern} ORDER BY DESC(STR({b})) STR({a}) LIMIT 2"),
            8 => format!(
                "SELECT {a} (MAX({b}) AS ?last) (STRLEN(GROUP_CONCAT(STR({b}))) AS ?length) {pattern} GROUP BY {a}"
            ),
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
        match self.rng.u8(..24) {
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
            14 => format!("FILTER({a} = {b})"),
            15 => format!(
                "FILTER({})",
                self.pick(&[
                    "?a IN (<x:1>, <x:3>)",
                    "?a = <x:1> || ?b = <x:2>",
                    "STR(?a) = STR(?c)",
                    "!BOUND(?c)",
                    "sameTerm(?b, ?d)"
                ])
            ),
            16 => format!("FILTER(EXISTS {} || {a} = <x:2>)", self.group(0)),
            17 => format!(
                "{{ SELECT {a} {} ORDER BY DESC(STR({a})) LIMIT 2 OFFSET {} }}",
                self.group(depth),
                self.rng.u8(..2)
            ),
            18 => {
                self.binds += 1;
                let name = self.binds;
                format!(
                    "{{ SELECT {a} (COUNT({b}) AS ?e{name}) {} GROUP BY {a} }}",
                    self.group(depth)
                )
            }
            19 => format!(
                "FILTER NOT EXISTS {{ {} FILTER({a} != {b}) {{ {} }} UNION {{ FILTER({b} = <x:1>) }} }}",
                self.triple(),
                self.triple()
            ),
            20 => format!(
                "LATERAL {{ SELECT {a} ?z {{ {a} <x:p> ?z }} ORDER BY STR(?z) STR({a}) LIMIT 1 }}"
            )
            .replace("?z", &self.fresh()),
            _ => self.triple(),
        }
    }

    fn triple(&mut self) -> String {
        let paths = [
            "<x:p>+",
            "<x:q>*",
            "<x:p>?",
            "<x:p>/<x:q>",
            "(<x:p>/^<x:q>)+",
            "!<x:p>",
            "<x:p>/<x:q>*",
            "(<x:p>|^<x:q>)+",
        ];
        let property = match self.rng.u8(..8) {
            0 => self.pick(&paths),
            1 => "?d",
            _ => self.pick(&PROPERTIES),
        };
        let object =
            if self.rng.u8(..6) == 0 { self.pick(&["<x:1>", "[]"]) } else { self.variable() };
        format!("{} {property} {object} .", self.variable())
    }

    fn fresh(&mut self) -> String {
        self.binds += 1;
        format!("?e{}", self.binds)
    }

    fn variable(&mut self) -> &'static str {
        self.pick(&VARIABLES)
    }

    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.rng.usize(..options.len())]
    }
}
