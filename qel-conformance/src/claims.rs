//! Finds the capabilities that a backend declares but never accepts.

use std::collections::BTreeMap;

use qel_model::Capabilities;

use crate::Report;

/// For each declared capability that a query needed, whether the backend took any such query.
#[derive(Default)]
pub(crate) struct Claims(BTreeMap<String, bool>);

impl Claims {
    pub(crate) fn record(&mut self, needs: &Capabilities, accepted: bool) {
        let named = |capabilities: &Capabilities| Capabilities::default().lacks(capabilities);
        for claim in named(needs) {
            *self.0.entry(claim).or_default() |= accepted;
        }
    }

    pub(crate) fn report_empty(&self, report: &mut Report) {
        for (claim, _) in self.0.iter().filter(|(_, accepted)| !**accepted) {
            let detail = "It is declared, but every query that needs it was declined.".to_owned();
            report.fail(format!("claim of {claim}"), detail, None);
        }
    }
}
