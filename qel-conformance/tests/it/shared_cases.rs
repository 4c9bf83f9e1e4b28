use std::fs;

use qel_conformance::{cases, library, refused_cases};
use qel_oracle::{Row, evaluate};

#[test]
fn the_oracle_gives_the_answer_of_every_case() {
    let data = library();
    for case in cases() {
        let query = case.query().unwrap();
        let cells = |line: &str| -> Row {
            let cells = line.split('\t').take(query.goal.columns.len());
            cells.map(|cell| (!cell.is_empty()).then(|| cell.parse().unwrap())).collect()
        };
        let rows: Vec<_> = case.tsv.lines().skip(1).map(cells).collect();
        assert_eq!(evaluate(&query, &data).unwrap().check(&rows), Ok(()), "{}", case.name);
    }
}

#[test]
fn every_refused_case_is_invalid_or_undefined() {
    for case in refused_cases() {
        if let Some(query) = case.query().ok().filter(|query| qel_rules::check(query).is_ok()) {
            assert!(!evaluate(&query, &library()).unwrap().undefined().is_empty(), "{}", case.name);
        }
    }
}

#[test]
fn every_case_in_the_folder_is_embedded() {
    for (folder, embedded) in [("cases", cases()), ("cases/refused", refused_cases())] {
        let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        assert_eq!(
            files.filter(|file| file.extension() == Some("qel".as_ref())).count(),
            embedded.len()
        );
    }
}
