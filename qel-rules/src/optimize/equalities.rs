//! `X = constant` as a join, so that the constant is looked up rather than compared with every row.
//!
//! `dc:creator(B, A), A = <ana>` becomes `dc:creator(B, A), rows(A)` with the one row `<ana>`. A number
//! stays a comparison, because `1` also equals `01` and `1.0`.

use std::sync::Arc;

use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;
use qel_model::value::Number;
use qel_model::{Arg, Builtin, BuiltinCall, Literal, Query, RowBatch, Table};

pub(super) fn pin(query: &mut Query) {
    for literal in query.bodies_mut().flatten() {
        if let Literal::Builtin(call) = literal
            && let Some(table) = as_table(call)
        {
            *literal = Literal::Table(table);
        }
    }
}

fn as_table(call: &BuiltinCall) -> Option<Table> {
    let ((Arg::Variable(variable), Arg::Term(term)) | (Arg::Term(term), Arg::Variable(variable))) =
        (call.left.arg()?, call.right.arg()?)
    else {
        return None;
    };
    (call.builtin == Builtin::Equals && equals_only_itself(term)).then(|| {
        let mut rows = RowBatch::new(1);
        rows.push_terms([Some(term.as_ref())]);
        Table { variables: vec![variable.clone()], rows: Arc::new(rows) }
    })
}

fn equals_only_itself(term: &Term) -> bool {
    let Term::Literal(literal) = term else { return true };
    literal.language().is_some()
        || (literal.datatype() == xsd::STRING && Number::from_plain_text(literal.value()).is_none())
}
