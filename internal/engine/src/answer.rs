//! From the goal to the answer, whose ids are spelled out.

use std::ops::ControlFlow;

use qel_model::{Goal, RowBatch, Signature};

use crate::Error;
use crate::model::{Bound, Model};
use crate::profile::Title;
use crate::run::Runtime;
use crate::select::Selection;

pub(crate) type Emit<'e> = &'e mut (dyn FnMut(RowBatch) -> ControlFlow<()> + Send);

/// Evaluates `goal`, whose rules are in `model`, and passes its rows to `emit`.
pub(crate) fn answer(
    runtime: &mut Runtime<'_>,
    model: &Model<'_>,
    goal: &Goal,
    emit: Emit<'_>,
) -> Result<(), Error> {
    let head: Vec<_> = goal.outputs().cloned().collect();
    let selection = Selection {
        head: &head,
        body: &goal.body,
        extended_aggregates: &[],
        keep_duplicates: goal.keep_duplicates,
        order: &goal.order,
        partition: &[],
        offset: goal.offset,
        limit: goal.limit,
    };
    if model.reads_undefined(&goal.body) {
        model.require_defined(
            runtime,
            &selection.distinguishing_outputs(),
            &goal.body,
            &goal.span,
        )?;
    }
    let resolve = |signature: &Signature, depth| model.resolve(Bound::Certain, signature, depth);
    let (terms, mut batch, mut is_wanted) = (runtime.terms, RowBatch::new(head.len()), true);
    let mut send = |row: &[_]| {
        batch.push(row.iter().map(|&id| terms.get(id)));
        is_wanted = !batch.is_full() || emit(batch.take()).is_continue();
        if is_wanted { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let title =
        |runtime: &Runtime<'_>| Title { predicate: None, text: runtime.spell_head("?", &head) };
    runtime.titled(title, |runtime| selection.run(runtime, &resolve, &mut send))?;
    if is_wanted && !batch.is_empty() {
        let _ = emit(batch);
    }
    Ok(())
}
