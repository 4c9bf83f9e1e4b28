//! Queries on which a careless plan does quadratic or exponential work.
//!
//! Work is counted, not timed: the engine calls its interrupt once a run and once in some thousand rows.

use std::sync::atomic::{AtomicUsize, Ordering};

use qel_backend::{Budget, Context};
use qel_engine::{Error, Evaluation, Store};

use crate::support::{query, rows, store};

/// The size of the answer, which must be found within `most_calls` of the interrupt and 8 MiB.
fn count_within(store: &Store, text: &str, most_calls: usize) -> usize {
    let calls = AtomicUsize::new(0);
    let interrupt = || calls.fetch_add(1, Ordering::Relaxed) > most_calls;
    let evaluation =
        Evaluation::new(store).with_interrupt(&interrupt).with_context(&within("memory=8MiB"));
    rows(&evaluation, &query(text)).unwrap_or_else(|error| panic!("{text}: {error}")).len()
}

fn within(limits: &str) -> Context {
    Context::default().with_budget(&Budget::new(limits.parse().expect("limits")))
}

fn complete_graph(nodes: usize) -> Store {
    store((0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, "e", to))))
}

#[test]
fn a_chain_is_walked_once_from_either_end_however_the_rule_is_written() {
    let chain = store((0..5000).map(|node| (node, "e", node + 1)));
    for recursion in [":e(X, Y), path(Y, Z)", "path(X, Y), :e(Y, Z)", "path(X, Y), path(Y, Z)"] {
        for goal in ["path(:0, N)", "path(N, :5000)", ":e(:0, M), path(M, N)", "path(M, N), M = :0"]
        {
            let text =
                format!("path(X, Y) :- :e(X, Y) . path(X, Z) :- {recursion} . ?(N) :- {goal} .");
            assert_eq!(
                count_within(&chain, &text, 50_000),
                5000 - usize::from(goal.starts_with(":e")),
                "{text}"
            );
        }
    }
}

#[test]
fn a_constant_prunes_same_generation() {
    let tree = store((2..1 << 13).map(|node| (node, "parent", node / 2)));
    let text = "same(X, Y) :- :parent(X, P), :parent(Y, P) . same(X, Y) :- :parent(X, P), same(P, Q), :parent(Y, Q) . ?- same(:4096, Y) .";
    assert_eq!(count_within(&tree, text, 100), 4096);
}

#[test]
fn a_constant_prunes_a_negated_call() {
    let chain = store((0..5000).map(|node| (node, "e", node + 1)));
    let text = "path(X, Y) :- :e(X, Y) . path(X, Z) :- :e(X, Y), path(Y, Z) . ?(X) :- :e(X, _), not path(:4989, X) .";
    assert_eq!(count_within(&chain, text, 100), 4990);
}

#[test]
fn a_hub_does_not_make_triangles_quadratic() {
    let star =
        store((1..10_000).flat_map(|node| [(0, "e", node), (node, "e", 0)]).chain([(1, "e", 2)]));
    assert_eq!(count_within(&star, "?- :e(A, B), :e(B, C), :e(C, A) .", 50), 3);
}

#[test]
fn a_long_body_does_not_enumerate_its_paths() {
    let steps: Vec<_> = (0..30).map(|step| format!(":e(V{step}, V{})", step + 1)).collect();
    assert_eq!(
        count_within(&complete_graph(8), &format!("?(V0, V30) :- {} .", steps.join(", ")), 50),
        64
    );
}

#[test]
fn written_order_does_not_force_a_cross_product() {
    let pairs =
        store((0..5000).flat_map(|node| ["a", "b", "c"].map(|property| (node, property, node))));
    assert_eq!(count_within(&pairs, "?- :a(W, X), :c(Y, Z), :b(X, Y) .", 20), 5000);
}

#[test]
fn a_limit_stops_a_huge_answer() {
    let text = "both(A, B, C, D) :- :e(A, B), :e(C, D) . ?- both(A, B, C, D) limit 5 .";
    assert_eq!(count_within(&complete_graph(100), text, 5), 5);
}

#[test]
fn large_work_gives_the_same_rows_on_many_threads() {
    let graph = complete_graph(40);
    assert_eq!(count_within(&graph, "?- :e(A, B), :e(B, C) .", 1000), 64_000);
    assert_eq!(count_within(&graph, "?(A, C) :- :e(A, B), :e(B, C) .", 1000), 1600);
    assert_eq!(
        count_within(&graph, "n(A, count(C)) :- :e(A, B), :e(B, C) . ?(A) :- n(A, 1600) .", 1000),
        40
    );
}

#[test]
fn runaway_work_ends_at_the_memory_limit_or_the_interrupt() {
    let graph = complete_graph(100);
    let runaway = query("?(A, B, C, count(D) as N) :- :e(A, B), :e(C, D) .");
    let limited = rows(&Evaluation::new(&graph).with_context(&within("memory=1MiB")), &runaway);
    assert!(limited.unwrap_err().to_string().contains("the limit `memory` is 1MiB"));
    let calls = AtomicUsize::new(0);
    let interrupted = rows(
        &Evaluation::new(&graph).with_interrupt(&|| calls.fetch_add(1, Ordering::Relaxed) > 5),
        &runaway,
    );
    assert!(matches!(interrupted, Err(Error::Interrupted)));
}

#[test]
fn an_undefined_row_is_named() {
    let cycle = store([(1, "e", 2), (2, "e", 1), (3, "e", 4)]);
    let error =
        rows(&Evaluation::new(&cycle), &query("wins(X) :- :e(X, Y), not wins(Y) . ?- wins(X) ."))
            .unwrap_err();
    assert!(error.to_string().contains("2 rows are undefined, such as (X = :1)"), "{error}");
}

#[test]
fn a_long_body_forgets_the_starts_that_it_is_done_with() {
    let cliques = (0..9000).flat_map(|node| (0..3).map(move |to| (node, "e", node / 3 * 3 + to)));
    let steps: Vec<_> = (0..30).map(|step| format!(":e(V{step}, V{})", step + 1)).collect();
    let text = format!("?(V0, V30) :- {} .", steps.join(", "));
    assert_eq!(count_within(&store(cliques), &text, 1000), 27_000);
}
