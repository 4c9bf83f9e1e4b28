//! Gathering the rows that a worker finds, for its sink.

use std::ops::ControlFlow::Continue;

use super::{Flow, Worker};
use crate::Error;
use crate::rows::{split_weight, weight_cells};
use crate::run::Halt;
use crate::run::repeats::Recent;

/// Rows that a thread gathers before it takes the sink's lock.
pub(super) const BATCH: usize = 1024;

impl Worker<'_, '_> {
    pub(in crate::run) fn flush(&mut self) -> Result<(), Halt> {
        let outer = self.stopwatch.as_mut().map_or(0, |it| it.switch_to(0));
        if let Some(known) = self.shared.task.known {
            self.shared.runtime.relations[known].subtract_from(&mut self.output);
        }
        if self.output.len() > 0 {
            (self.shared.deliver)(&self.output)?;
            self.output.truncate(0);
        }
        self.stopwatch.iter_mut().for_each(|it| _ = it.switch_to(outer));
        Ok(())
    }

    #[inline]
    pub(super) fn emit(&mut self) -> Flow {
        let (plan, number) = (self.shared.task.plan, self.output.len());
        let cells = plan.outputs.iter().map(|&slot| self.slots[slot]);
        if plan.is_weighted {
            // Rows of one group tend to come together.
            if let Some(last) = number.checked_sub(1).map(|last| self.output.get_mut(last))
                && cells.clone().zip(&*last).all(|(cell, known)| cell == *known)
            {
                let Some(sum) = split_weight(last).1.checked_add(self.weight) else {
                    return self.or_halt(Err(Error::too_many_to_count()));
                };
                last[plan.outputs.len()..].copy_from_slice(&weight_cells(sum));
                return Continue(());
            }
            self.output.push(cells.chain(weight_cells(self.weight)));
        } else {
            self.output.push(cells);
            let row = self.output.get(number);
            let is_long_run = plan.may_repeat && self.visited > Recent::PLACES && !row.is_empty();
            if is_long_run && self.recent.repeats(row) {
                self.output.truncate(number);
            }
        }
        if self.output.len() >= self.batch {
            let outcome = self.flush();
            return self.or_halt(outcome);
        }
        Continue(())
    }
}
