//! A run without output, which only finds the keys whose rows are not here.

use std::sync::atomic::Ordering;

use super::Worker;
use crate::plan::{Access, Step};
use crate::relation::Relation;
use crate::run::Halt;
use crate::run::pending::KeySet;

impl<'a> Worker<'_, 'a> {
    /// Runs the task as far as the last item that reads a pending relation.
    pub(in crate::run) fn collect_missing_keys(mut self) -> Result<Vec<KeySet>, Halt> {
        let (runtime, task) = (self.shared.runtime, self.shared.task);
        let may_miss =
            |step: &Step<'_>| step.access().and_then(|it| runtime.pending(it.pending?)).is_some();
        let last = self.steps.iter().rposition(may_miss);
        let Some(&end) = last.and_then(|last| task.plan.item_ends.iter().find(|&&end| end > last))
        else {
            return Ok(Vec::new());
        };
        (self.steps, self.missing) = (&self.steps[..end], Some(Vec::new()));
        let outcome = self.run(task.portion.clone());
        let mut missing = self.missing.unwrap_or_default();
        match outcome {
            // The other keys were not all seen, and would take two requests.
            Err(Halt::Enough) => missing.retain(|keys| keys.columns.is_empty()),
            outcome => outcome?,
        }
        Ok(missing)
    }

    /// While keys are collected, notes the present one if its rows are not here, and says so.
    #[cold]
    pub(super) fn note_if_missing(&mut self, access: &Access<'a>) -> bool {
        let runtime = self.shared.runtime;
        let (Some(missing), Some(relation)) = (&mut self.missing, access.pending) else {
            return false;
        };
        let columns = &access.key_columns;
        if runtime.pending(relation).is_none_or(|pending| pending.covers(columns, &self.key)) {
            return false;
        }
        let known = missing.iter().position(|it| it.relation == relation && it.columns == *columns);
        let position = known.unwrap_or_else(|| {
            let keys = Relation::new(columns.len(), runtime.budget);
            missing.push(KeySet { relation, columns: columns.clone(), keys });
            missing.len() - 1
        });
        if let Err(error) = missing[position].keys.insert(&self.key) {
            self.halt = Some(error.into());
        }
        if columns.is_empty() {
            // The whole relation is needed, whatever the remaining rows are.
            self.shared.halted.store(true, Ordering::Relaxed);
        }
        self.misses += 1;
        true
    }
}
