//! Writes apply in order, wholly or not at all, and show in what the store says of itself.

use futures::{StreamExt, stream};
use qel_backend::{Change, Error, ErrorKind, Freshness, Result};
use qel_model::oxrdf::{GraphName, Literal, NamedNode, Quad};

use crate::batch_of;
use crate::store::{CheckResult, Store, compare_values, context};

pub(crate) async fn check(store: &Store) -> CheckResult {
    let (first, second) = (statement("it's \"new\"\n} \\u0041 é"), statement("newer"));
    let insert = |quad: &Quad| Ok(Change::Insert(batch_of(std::slice::from_ref(quad))));
    let delete = |quad: &Quad| Ok(Change::Delete(batch_of(std::slice::from_ref(quad))));

    let before = freshness(store).await?;
    match write(store, vec![insert(&first)]).await {
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            return holds(store, &[], "a refused write").await;
        }
        outcome => outcome.map_err(|error| format!("An insert failed: {error}"))?,
    }
    holds(store, &[&first], "an insert").await?;
    store.check_summary(std::slice::from_ref(&first)).await?;
    if matches!(before, Freshness::Revision(_)) && freshness(store).await? == before {
        return Err("An insert did not change the revision.".to_owned());
    }

    let broken = Err(Error::new(ErrorKind::Data, "the input broke off"));
    if write(store, vec![insert(&second), delete(&first), broken]).await.is_ok() {
        return Err("A write succeeded although its changes ended in an error.".to_owned());
    }
    holds(store, &[&first], "a write that broke off").await?;

    let steps = [
        ("the same insert again", vec![insert(&first)], vec![&first]),
        ("an insert, then its delete", vec![insert(&second), delete(&second)], vec![&first]),
        ("a delete, then its insert", vec![delete(&first), insert(&first)], vec![&first]),
        ("a delete", vec![delete(&first)], vec![]),
    ];
    for (step, changes, added) in steps {
        write(store, changes).await.map_err(|error| format!("Writing {step} failed: {error}"))?;
        holds(store, &added, step).await?;
    }

    // With a null source, a delete reaches the triple wherever it is.
    let loaded = store
        .held
        .iter()
        .position(|quad| quad.subject.is_named_node() && quad.object.is_named_node());
    let mut rest = store.held.clone();
    let gone = rest.remove(loaded.ok_or("The store holds no triple of IRIs.")?);
    let change = delete(&Quad { graph_name: GraphName::DefaultGraph, ..gone });
    write(store, vec![change]).await.map_err(|error| format!("A delete failed: {error}"))?;
    compare_values(&rest, &store.read_back().await?, false)
        .map_err(|fault| format!("After a delete of a loaded triple: {fault}"))
}

fn statement(text: &str) -> Quad {
    let [subject, property] =
        ["s", "written"].map(|name| NamedNode::new_unchecked(format!("http://new.example/{name}")));
    Quad::new(subject, property, Literal::from(text), GraphName::DefaultGraph)
}

async fn write(store: &Store, changes: Vec<Result<Change>>) -> Result<()> {
    store.backend.write(stream::iter(changes).boxed(), &context()).await.map(drop)
}

async fn freshness(store: &Store) -> CheckResult<Freshness> {
    store.backend.freshness(&context()).await.map_err(|error| error.to_string())
}

/// Checks that the store holds what it was loaded with, and `added`.
async fn holds(store: &Store, added: &[&Quad], step: &str) -> CheckResult {
    let expected: Vec<_> = store.held.iter().chain(added.iter().copied()).cloned().collect();
    let held = store.read_back().await?;
    if held.len() > expected.len() {
        return Err(format!(
            "After {step}, {} statements are too many.",
            held.len() - expected.len()
        ));
    }
    compare_values(&expected, &held, false).map_err(|fault| format!("After {step}: {fault}"))
}
