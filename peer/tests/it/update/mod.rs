//! `qel update`.

mod access;
mod annotations;
mod graph_store;
mod languages;
mod sequences;
mod stores;

use crate::support::{Run, Sandbox};

impl Sandbox {
    fn update(&self, store: &str, arguments: &str, text: &str) -> Run {
        self.run_with_input(&format!("update - --source '{store}' {arguments}"), text)
    }

    /// The triples of `store`, sorted, with spaces between their terms.
    fn triples(&self, store: &str) -> Vec<String> {
        let query = "query -e '?- qel:s(S, P, O) .' --format csv";
        let rows = self.run(&format!("{query} --source {store}")).output();
        let mut rows: Vec<_> = rows.lines().skip(1).map(|row| row.replace(',', " ")).collect();
        rows.sort();
        rows
    }
}
