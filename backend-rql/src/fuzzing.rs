//! The entry of `cargo fuzz` into the readers of result files.

use qel_backend::model::{Arg, Atom, EncodedTerm, Goal, Literal, Query, Variable, oxrdf};

use crate::dialect::Dialect;
use crate::results;
use crate::translate::{Purpose, translate};

/// A result file, as the answer to a pattern with an outer join from RSSDB, and without from Sesame.
pub fn rql_results(bytes: &[u8]) {
    let [s, p, o, year] = ["S", "P", "O", "Year"].map(Variable::new);
    let property = Arg::from(oxrdf::NamedNode::new_unchecked("http://e.example/year"));
    let pattern = Literal::from(Atom::triple(s.clone(), p, o.clone()));
    let optional = Literal::Optional(Atom::triple(s.clone(), property, year.clone()));
    for (dialect, goal) in [
        (
            Dialect::Rssdb,
            Goal::select([s.clone(), o.clone(), year], vec![pattern.clone(), optional]),
        ),
        (Dialect::Sesame, Goal::select([s, o], vec![pattern])),
    ] {
        let plan = translate(&Query::new(Vec::new(), goal), dialect, Purpose::Rechecked);
        let _ = results::tuples(&plan.expect("RQL can ask this"), bytes, &mut |select, tuple| {
            select.expand(tuple, &mut |row| {
                assert!(row.iter().flatten().all(|cell| EncodedTerm::new(cell).is_some()));
                Ok(())
            })
        });
    }
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../testing/fuzz/inputs/rql_results").unwrap() {
        rql_results(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
