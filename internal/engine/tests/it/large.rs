//! Data large enough for bucket sorts and sharded tables, which the random programs never reach.

use std::collections::{BTreeMap, BTreeSet};

use qel_engine::Evaluation;

use crate::support::{query, rows, store};

const NODES: usize = 4000;

type Pairs = BTreeSet<(usize, usize)>;

/// Edges in no order and with repeats, within clusters of 16, and from a hub to a tenth of the nodes.
fn edges() -> Vec<(usize, usize)> {
    let mut random = fastrand::Rng::with_seed(7);
    let mut edges: Vec<_> = (0..NODES).step_by(10).map(|node| (NODES, node)).collect();
    edges.extend((0..NODES * 3).map(|_| {
        let from = random.usize(..NODES);
        (from, from / 16 * 16 + random.usize(..16))
    }));
    random.shuffle(&mut edges);
    edges
}

fn closure(edges: &[(usize, usize)]) -> Pairs {
    let mut next = BTreeMap::<_, Vec<_>>::new();
    edges.iter().for_each(|&(from, to)| next.entry(from).or_default().push(to));
    let (mut pairs, mut open) = (Pairs::new(), edges.to_vec());
    while let Some((from, to)) = open.pop() {
        if pairs.insert((from, to)) {
            open.extend(next.get(&to).into_iter().flatten().map(|&further| (from, further)));
        }
    }
    pairs
}

/// The answer to `text`, whose last two columns are nodes and whose rows must all differ.
fn answer(edges: &[(usize, usize)], text: &str) -> Pairs {
    let store = store(edges.iter().map(|&(from, to)| (from, "e", to)));
    let rows = rows(&Evaluation::new(&store), &query(text)).expect("an answer");
    let pairs: Pairs = rows
        .iter()
        .map(|row| {
            let [from, to] = [2, 1].map(|back| {
                let node = row[row.len() - back].as_ref().expect("a node").to_string();
                node.trim_matches(|c: char| !c.is_ascii_digit()).parse().expect("a number")
            });
            (from, to)
        })
        .collect();
    assert_eq!(pairs.len(), rows.len(), "{text}");
    pairs
}

#[test]
fn each_order_of_a_table_holds_every_row_once() {
    let edges = edges();
    let all: Pairs = edges.iter().copied().collect();
    let mutual: Pairs = all.iter().copied().filter(|&(a, b)| all.contains(&(b, a))).collect();
    assert_eq!(answer(&edges, "?- :e(X, Y) ."), all);
    assert_eq!(answer(&edges, "?- :e(X, Y), :e(Y, X) ."), mutual);
    assert_eq!(answer(&edges, "?(X, Y) :- qel:s(X, P, Y), qel:quad(Y, P, X, _) ."), mutual);
}

#[test]
fn a_large_relation_finds_its_rows_by_any_column() {
    let edges = edges();
    let expected = closure(&edges);
    assert!(expected.len() > 50_000);
    for program in [
        "p(X, Y) :- :e(X, Y) . p(X, Z) :- p(X, Y), :e(Y, Z) . ?- p(X, Y) .",
        "p(X, Y) :- :e(X, Y) . p(X, Z) :- :e(X, Y), p(Y, Z) . ?- p(X, Y) .",
        "p(X, Y) :- :e(X, Y) . p(X, Z) :- p(X, Y), p(Y, Z), :e(Y, Z) . ?- p(X, Y) .",
        "p(:c, X, Y) :- :e(X, Y) . p(C, X, Z) :- p(C, X, Y), :e(Y, Z) . ?- p(C, X, Y) .",
    ] {
        assert!(answer(&edges, program) == expected, "{program}");
    }

    // Negation looks rows up by an index on the second column, and then on both.
    let rules = "p(X, Y) :- :e(X, Y) . p(X, Z) :- p(X, Y), :e(Y, Z) .";
    let reached: BTreeSet<_> = expected.iter().map(|&(_, to)| to).collect();
    let only = |keep: &dyn Fn(usize, usize) -> bool| -> Pairs {
        expected.iter().copied().filter(|&(from, to)| keep(from, to)).collect()
    };
    let from_roots = answer(&edges, &format!("{rules} ?- p(X, Y), not p(_, X) ."));
    assert!(from_roots == only(&|from, _| !reached.contains(&from)));
    let one_way = answer(&edges, &format!("{rules} ?- p(X, Y), not p(Y, X) ."));
    assert!(one_way == only(&|from, to| !expected.contains(&(to, from))));
}
