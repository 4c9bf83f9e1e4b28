use qel_backend::{Backend, Result, SourceConfig, Translation};
use qel_model::Query;
use qel_oracle::Case;

use crate::mock::open;
use crate::query;

fn document(query: &Query) -> Result<Translation> {
    let backends = qel_backend::registered()?;
    let mut translators = backends.iter().flat_map(|backend| backend.translators);
    let sparql = translators.find(|translator| translator.target == "sparql");
    (sparql.expect("the target is registered").translate)(query)
}

#[tokio::test]
async fn the_shared_cases_translate_as_recorded() {
    // With its dialect given, an endpoint is not contacted until it is asked.
    let source = SourceConfig::new("sparql+http://example.org/").with_option("dialect", "standard");
    let endpoint = open(&source).await;
    let mut all = String::new();
    for case in qel_conformance::cases() {
        let query = qel_rules::normalize(&case.query().unwrap());
        let text =
            endpoint.translate(&query).map_or_else(|e| format!("declined: {e}"), |it| it.text);
        let lines = text.lines().filter(|line| !line.starts_with("PREFIX"));
        all += &format!("# {}\n{}\n\n", case.name, lines.collect::<Vec<_>>().join("\n"));
    }
    insta::assert_snapshot!(all);
}

#[test]
fn a_document_uses_sparqls_own_operators_and_says_so() {
    let text =
        "?(S, max(N) as Most, 'k' as K) :- ex:p(S, N), N * 2 > 5 order by desc(Most) limit 3 .";
    insta::assert_snapshot!(document(&query(text)).unwrap());
}

#[test]
fn every_document_is_sparql() {
    let mut translated = 0;
    for seed in 0..200 {
        if let Ok(translation) = document(&qel_rules::normalize(&Case::random(seed).query)) {
            let parsed = spargebra::SparqlParser::new().parse_query(&translation.text);
            assert!(parsed.is_ok(), "seed {seed}: {parsed:?}\n{translation}");
            translated += 1;
        }
    }
    assert!(translated > 80, "{translated}");
}

#[tokio::test]
async fn a_standard_server_is_never_sent_same_term_which_qlever_lacks() {
    let source = SourceConfig::new("sparql+http://example.org/").with_option("dialect", "standard");
    let endpoint = open(&source).await;
    for seed in 0..200 {
        let translation = endpoint.translate(&qel_rules::normalize(&Case::random(seed).query));
        assert!(!translation.is_ok_and(|it| it.text.contains("sameTerm")), "seed {seed}");
    }
}

#[test]
fn rules_that_would_explode_are_declined() {
    let doubling = (1..30).map(|n| format!("r{n}(X) :- r{}(X), ex:a(X, _) .\n", n - 1).repeat(2));
    let text = format!("r0(X) :- ex:p(X, _) .\n{}?- r29(X) .", doubling.collect::<String>());
    assert!(document(&query(&text)).unwrap_err().to_string().contains("2000 literals"));
}
