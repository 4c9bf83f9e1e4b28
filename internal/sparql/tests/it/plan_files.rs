//! Each file in `tests/plans` has a query, and the plan that the engine must give it on [`library`].
//!
//! A line `=== plan` parts the two. `QEL_UPDATE_PLANS=1` rewrites the plans.

use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_model::{EncodedTerm, QuadSink, SourceText};
use qel_sparql::Parser;

const PLAN_HEADING: &str = "=== plan\n";

#[test]
fn each_query_has_its_recorded_plan() {
    let store = library();
    let files: Vec<_> = std::fs::read_dir("tests/plans").unwrap().flatten().collect();
    assert!(!files.is_empty());
    for path in files.iter().map(std::fs::DirEntry::path) {
        let text = std::fs::read_to_string(&path).unwrap();
        let (query, recorded) = text.split_once(PLAN_HEADING).unwrap();
        let source = SourceText::new("test", format!("PREFIX : <x:> {query}"));
        let lowered = Parser::default().parse(&source).unwrap();
        let operators = Evaluation::new(&store).explain(&lowered.query).unwrap();
        let plan: String = operators.iter().map(ToString::to_string).collect();
        if std::env::var_os("QEL_UPDATE_PLANS").is_some() {
            std::fs::write(&path, format!("{query}{PLAN_HEADING}{plan}")).unwrap();
        } else {
            assert!(plan == recorded, "{} now has this plan:\n{plan}", path.display());
        }
    }
}

/// 5,000 books with a title, a year and one of 500 authors, who have names.
fn library() -> Store {
    let mut builder = StoreBuilder::default();
    let mut add = |subject: &str, property: &str, object: &str| {
        builder.push([subject, property, object, "<x:file>"].map(EncodedTerm::new_unchecked));
    };
    for number in 0..5000 {
        let book = format!("<x:book{number}>");
        let year = qel_model::oxrdf::Literal::from(1525 + number / 10);
        add(&book, "<x:title>", &format!("\"Title {number}\""));
        add(&book, "<x:year>", qel_model::encode_term(&year, &mut String::new()).as_str());
        add(&book, "<x:creator>", &format!("<x:author{}>", number % 500));
    }
    for number in 0..500 {
        add(&format!("<x:author{number}>"), "<x:name>", &format!("\"Name {number}\""));
    }
    Store::build(vec![builder]).expect("a small store")
}
