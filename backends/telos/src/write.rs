//! All changes of a write, as one transaction of ConceptBase's.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::TryStreamExt;
use qel_backend::model::{Atom, EncodedTerm, Goal, Literal, Query, Row, RowBatch, Table, Variable};
use qel_backend::{Backend, Change, ChangeStream, Context, Error, ErrorKind, Result, WriteReport};

use crate::backend::Telos;
use crate::frames::{Triple, VERSION, Vocabulary};

pub(crate) async fn apply(
    telos: &Telos,
    mut changes: ChangeStream,
    context: &Context,
) -> Result<WriteReport> {
    // For each triple that is touched, whether it is there in the end.
    let mut outcome = BTreeMap::new();
    while let Some(change) = changes.try_next().await? {
        let (Change::Insert(rows) | Change::Delete(rows)) = &change;
        for row in rows.rows() {
            outcome.insert(triple(row)?, matches!(change, Change::Insert(_)));
        }
    }
    let ending = |there: bool| outcome.iter().filter(move |it| *it.1 == there).map(|it| it.0);
    // Untelling what was never told is an error.
    let deleted = stored(telos, ending(false), context).await?;
    let untold: String = deleted.iter().map(|it| Vocabulary::default().statement(it)).collect();
    let mut vocabulary = Vocabulary::default();
    let statements: String = ending(true).map(|triple| vocabulary.statement(triple)).collect();
    let told = format!("{}{VERSION} in RdfMapping end\n{statements}", vocabulary.frames());

    let mut client = telos.connect(context).await?;
    if untold.is_empty() {
        client.tell(&told).await?;
    } else {
        client.retell(&untold, &told).await?;
    }
    client.leave().await;
    Ok(WriteReport::default())
}

/// Those of `triples` that the database holds.
async fn stored(
    telos: &Telos,
    triples: impl Iterator<Item = &Triple>,
    context: &Context,
) -> Result<Vec<Triple>> {
    let mut rows = RowBatch::new(3);
    for triple in triples {
        rows.push(triple.iter().map(|term| Some(EncodedTerm::new_unchecked(term))));
    }
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let variables = ["S", "P", "O"].map(Variable::new);
    let table = Table { variables: variables.to_vec(), rows: Arc::new(rows) };
    let [subject, property, object] = variables.clone();
    let body = vec![Literal::Table(table), Atom::triple(subject, property, object).into()];
    let query = Query::new(Vec::new(), Goal::select(variables, body));
    let batches: Vec<_> = telos.execute(&query, context).await?.try_collect().await?;
    batches.iter().flat_map(RowBatch::rows).map(triple).collect()
}

/// The source of a statement is not kept.
fn triple(row: Row<'_>) -> Result<Triple> {
    match [0, 1, 2].map(|column| row.get(column)) {
        [Some(subject), Some(property), Some(object)]
            if !subject.is_literal() && property.is_iri() =>
        {
            Ok([subject, property, object].map(|term| term.as_str().to_owned()))
        }
        _ => Err(Error::new(ErrorKind::Data, format!("{row:?} is not an RDF statement"))),
    }
}
