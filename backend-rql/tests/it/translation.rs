use qel_backend::{ErrorKind, Result, SourceConfig};

use crate::{descriptor, open, query};

const ATLASES: &str = r#"
    atlas(X) :- m:kind(X, m:Book), dc:title(X, "World Atlas") .
    atlas(X) :- m:kind(X, m:Atlas) ."#;

const NAMESPACES: &str =
    "Using Namespace n0 = &http://m.example/v#, n1 = &http://purl.org/dc/elements/1.1/";

#[test]
fn a_variable_in_the_place_of_a_property_has_an_at_sign() {
    assert_eq!(
        translate("rql", "?- s(S, P, O) .").unwrap(),
        "seq((SELECT VAR0, @VAR1, VAR2 FROM {VAR0} @VAR1 {VAR2}))"
    );
    assert_eq!(
        translate("rql", "?(P) :- s(_, P, _), m:label(P, _) .").unwrap(),
        "seq((SELECT @VAR1 FROM {VAR0} @VAR1 {VAR2}, {VAR3} n0:label {VAR4} WHERE @VAR1 = VAR3)) \
         Using Namespace n0 = &http://m.example/v#"
    );
}

#[test]
fn rules_become_a_seq_of_branches_with_one_namespace_clause() {
    assert_eq!(
        translate("rql", &format!("{ATLASES} ?- atlas(X) .")).unwrap(),
        format!(
            "seq((SELECT VAR0 FROM {{VAR0}} n0:kind {{R1}}, {{VAR0}} n1:title {{L1}} \
             WHERE R1 like \"http://m.example/v#Book\" and L1 like \"World Atlas\"), \
             (SELECT VAR0 FROM {{VAR0}} n0:kind {{R1}} \
             WHERE R1 like \"http://m.example/v#Atlas\")) {NAMESPACES}"
        )
    );
}

#[test]
fn starred_literals_become_sub_selects() {
    let text = "who(X, N) :- m:by(X, P), m:name(P, N) . who(X, N) :- dc:creator(X, N) .
                ?(X, Y, N) :- m:kind(X, _), m:year*(X, Y), who*(X, N) .";
    assert_eq!(
        translate("rql", text).unwrap(),
        format!(
            "seq((SELECT VAR0, (SELECT VAR2 FROM {{VAR0}} n0:year {{VAR2}}), \
             seq((SELECT VAR4 FROM {{VAR0}} n0:by {{VAR3}}, {{VAR3}} n0:name {{VAR4}}), \
             (SELECT VAR5 FROM {{VAR0}} n1:creator {{VAR5}})) \
             FROM {{VAR0}} n0:kind {{VAR1}})) {NAMESPACES}"
        )
    );
}

#[test]
fn the_parser_bug_drops_a_bracket_only_after_several_branches_that_end_negated() {
    let pair = |text: &str| ["rql", "rql-2.0"].map(|target| translate(target, text).unwrap());
    let negated = r#"m:note(X, N), not qel:like(N, "%draft%")"#;
    let [whole, open] = pair(&format!("{ATLASES} ?- atlas(X), {negated} ."));
    assert!(whole.contains(r#"and !(VAR1 like "*draft*"))) Using"#), "{whole}");
    assert_eq!(open, whole.replace("))) Using", ")) Using"));
    for text in [format!("?- {negated} ."), format!("{ATLASES} ?- atlas(X), {negated}, N > 3 .")] {
        let [whole, open] = pair(&text);
        assert_eq!(whole, open);
    }
}

#[test]
fn sesame_has_its_own_words() {
    let text = format!(r#"{ATLASES} ?- atlas(X), not m:lost(X, _), X != m:a1 ."#);
    let rest = "and not (VAR0 in SELECT VAR1 FROM {VAR1} n0:lost {VAR2}) \
                and not (VAR0 = http://m.example/v#a1 )";
    assert_eq!(
        translate("rql-sesame", &text).unwrap(),
        format!(
            "(SELECT VAR0 FROM {{VAR0}} n0:kind {{R1}}, {{VAR0}} n1:title {{L1}} \
             WHERE R1 = http://m.example/v#Book and L1 = \"World Atlas\" {rest}) union \
             (SELECT VAR0 FROM {{VAR0}} n0:kind {{R1}} WHERE R1 = http://m.example/v#Atlas {rest}) \
             Using Namespace n0 = http://m.example/v# , n1 = http://purl.org/dc/elements/1.1/"
        )
    );
}

#[test]
fn what_rql_cannot_say_is_declined_by_name() {
    for (target, text, says) in [
        ("rql", "r(X) :- m:p(X, _) . r(X) :- m:p(X, Y), r(Y) . ?- r(X) .", "recursion"),
        ("rql", "?(count(X) as N) :- m:p(X, _) .", "aggregates"),
        ("rql", "?- m:p(X, Y), not m:q(X, _) .", "only single built-ins"),
        ("rql", "?- m:p(X, _), m:q*(X, Y), m:q*(Y, Z) .", "`Y` is bound by a starred literal"),
        ("rql", r#"?- m:p(X, "a"@en) ."#, r#"cannot spell "a"@en"#),
        ("rql", r#"?- m:p(X, Y), qel:like(Y, "2*3") ."#, "cannot spell qel:like"),
        ("rql", "r(X, m:c) :- m:p(X, _) . ?- r(X, Y) .", "cannot select a constant"),
        ("rql-sesame", "?- m:p(X, _), m:q*(X, Y) .", "outer joins"),
        ("rql-sesame", "r(1) . r(2) . r(3) . ?(X) :- r(Y), m:p(X, Y) .", "3 branches"),
    ] {
        let error = translate(target, text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(says), "{error}");
    }
}

#[tokio::test]
async fn a_source_selects_what_it_rechecks_and_keeps_text_inside_its_string() {
    let source = open(SourceConfig::new("rql:unused")).await.unwrap();
    let text = r#"?(X) :- s(X, <urn:x:a,b>, "a\" or X like \"\\"@en) ."#;
    assert_eq!(
        source.translate(&query(text)).unwrap().text,
        r#"seq((SELECT VAR0, @R1, L1 FROM {VAR0} @R1 {L1} WHERE @R1 like "urn:x:a,b" and L1 like "a* or X like **"))"#
    );
}

/// With single spaces.
fn translate(target: &str, text: &str) -> Result<String> {
    let translator = descriptor().translators.iter().find(|it| it.target == target).unwrap();
    let text = (translator.translate)(&query(text))?.text;
    Ok(text.split_whitespace().collect::<Vec<_>>().join(" "))
}
