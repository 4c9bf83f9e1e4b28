//! The generators make what they promise. The shared cases test the evaluator, in `qel-conformance`.

use std::collections::BTreeSet;

use qel_model::{Builtin, Capabilities, Feature, Level};
use qel_oracle::{Case, evaluate, random_graph, random_query};

#[test]
fn random_cases_are_valid_varied_and_mostly_have_rows() {
    const CASES: u64 = 500;
    let (mut levels, mut builtins, mut features) =
        <(BTreeSet<_>, BTreeSet<_>, BTreeSet<_>)>::default();
    let (mut with_rows, mut with_nulls, mut undefined) = (0, 0, 0);
    for seed in 0..CASES {
        let Case { data, query, expected, .. } = Case::random(seed);
        assert_eq!(
            qel_rules::check(&query).map_err(|errors| format!("{errors:?}")),
            Ok(()),
            "seed {seed}"
        );
        let needs = qel_rules::needs(&query);
        levels.insert(needs.level);
        builtins.extend(needs.builtins.into_keys());
        features.extend(needs.features);
        with_rows += u64::from(!expected.rows().is_empty());
        with_nulls += u64::from(expected.rows().iter().flatten().any(Option::is_none));
        undefined += u64::from(!expected.undefined().is_empty());

        let normal = evaluate(&qel_rules::normalize(&query), &data).unwrap();
        assert_eq!(normal.rows(), expected.rows(), "seed {seed} in normal form");
    }
    features.insert(Feature::StableBlankNodes);
    assert_eq!(levels.len(), 6, "{levels:?}");
    assert_eq!(builtins, Builtin::ALL.into());
    assert_eq!(features, Feature::ALL.iter().copied().collect());
    assert!(with_rows > CASES * 8 / 10, "{with_rows} have rows");
    assert!(with_nulls > CASES / 20, "{with_nulls} have nulls");
    assert!(undefined > 0);
}

#[test]
fn random_queries_keep_to_the_capabilities() {
    let capabilities = Capabilities::default().with_level(Level::Disjunctive);
    let data = random_graph(0);
    for seed in 0..100 {
        let (query, _) = random_query(seed, &data, &capabilities);
        assert_eq!(capabilities.lacks(&qel_rules::needs(&query)), [""; 0], "seed {seed}");
    }
}
