use qel_model::RowBatch;
use qel_model::oxrdf::Term;

/// Each cell is in N-Triples, or empty for null.
pub(crate) fn batch<const N: usize>(rows: &[[&str; N]]) -> RowBatch {
    rows.iter().fold(RowBatch::new(N), |mut batch, row| {
        let terms = row.map(|cell| Some(cell).filter(|it| !it.is_empty()).map(term));
        batch.push_terms(terms.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
        batch
    })
}

fn term(text: &str) -> Term {
    text.parse().expect(text)
}
