//! What the engine asks of external relations.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use qel_engine::{Evaluation, Store};
use qel_model::{EncodedTerm, Predicate, RowBatch, Signature};

use crate::random::Listed;
use crate::support::{query, rows};

fn pairs(pairs: impl IntoIterator<Item = (usize, usize)>) -> Listed {
    let mut rows = RowBatch::new(2);
    for (from, to) in pairs {
        rows.push(
            [from, to].map(|node| format!("<x:{node}>")).iter().map(|node| EncodedTerm::new(node)),
        );
    }
    Listed::new(rows)
}

fn binary(name: &str) -> Signature {
    Signature { predicate: Predicate::named(name), arity: 2 }
}

/// The number of keys in each request, or `None` for a request for everything.
fn request_sizes(external: &Listed) -> Vec<Option<usize>> {
    external
        .requests
        .lock()
        .expect("no panic")
        .iter()
        .map(|keys| keys.as_ref().map(RowBatch::len))
        .collect()
}

#[test]
fn recursion_sends_each_level_of_new_bindings_once() {
    let tree = pairs((2..256).map(|node| (node / 2, node)));
    let store = Store::default();
    let text =
        "below(X, Y) :- child(X, Y) . below(X, Z) :- child(X, Y), below(Y, Z) . ?- below(:16, Z) .";
    let answer =
        rows(&Evaluation::new(&store).with_external(binary("child"), &tree), &query(text)).unwrap();
    assert_eq!(answer.len(), 14);
    assert_eq!(request_sizes(&tree), [1, 2, 4, 8].map(Some));
}

#[test]
fn a_limit_spares_most_keys() {
    let (small, large) =
        (pairs((0..500).map(|node| (node, node))), pairs((0..2000).map(|node| (node, node))));
    let store = Store::default();
    let evaluation = Evaluation::new(&store)
        .with_external(binary("small"), &small)
        .with_external(binary("large"), &large);
    assert_eq!(
        rows(&evaluation, &query("?(X, Z) :- large(Y, Z), small(X, Y) limit 3 .")).unwrap().len(),
        3
    );
    assert_eq!((request_sizes(&small), request_sizes(&large)), (vec![None], vec![Some(32)]));
}

#[test]
fn a_negation_is_asked_in_one_request() {
    let (all, some) =
        (pairs((0..50).map(|node| (node, node))), pairs((0..900).map(|node| (node * 2, 0))));
    let store = Store::default();
    let evaluation = Evaluation::new(&store)
        .with_external(binary("all"), &all)
        .with_external(binary("some"), &some);
    assert_eq!(rows(&evaluation, &query("?(X) :- all(X, _), not some(X, _) .")).unwrap().len(), 25);
    assert_eq!(request_sizes(&some), [Some(50)]);
}

#[test]
fn a_huge_cross_product_is_not_walked_before_its_first_row() {
    let parts = ["a", "b", "c", "d", "e"].map(|name| (name, pairs((0..100).map(|n| (n, n)))));
    let (store, calls) = (Store::default(), AtomicUsize::new(0));
    let interrupt = || calls.fetch_add(1, Ordering::Relaxed) > 100;
    let evaluation = parts.iter().fold(Evaluation::new(&store), |evaluation, (name, part)| {
        evaluation.with_external(binary(name), part)
    });
    let product = query("?- a(A, _), b(B, _), c(C, _), d(D, _), e(E, _) .");
    let mut batches = 0;
    let mut stop = |_| {
        batches += 1;
        ControlFlow::Break(())
    };
    evaluation.with_interrupt(&interrupt).run(&product, &mut stop).unwrap();
    assert_eq!(batches, 1);
    assert!(parts.iter().all(|(_, part)| request_sizes(part) == [None]));
}
