use std::sync::Arc;

use qel_languages::{Language, qel, qel_xml};
use qel_model::oxrdf::BlankNode;
use qel_model::{
    Atom, Expression, Function, Goal, Literal, Output, Predicate, Query, Rule, SourceText, Table,
    Variable,
};
use qel_oracle::{Case, awkward_literals, evaluate};

use crate::qel_text::parse;
use crate::support::batch;

fn through_xml(query: &Query) -> Query {
    let xml = qel_xml::write(query).unwrap_or_else(|error| panic!("{error}"));
    qel_xml::parse_query(&SourceText::new("q.rdf", &xml)).unwrap_or_else(|e| panic!("{e}\n{xml}"))
}

#[test]
fn random_queries_keep_their_text_and_their_answers() {
    let mut written = 0;
    for seed in 0..200 {
        let case = Case::random(seed);
        let Ok(text) = qel::translate(&case.query) else { continue };
        written += 1;
        let read = parse(&text);
        assert_eq!(qel::write(&read), text);
        let answer = evaluate(&read, &case.data).unwrap();
        assert_eq!(answer.undefined(), case.expected.undefined(), "{text}");
        if answer.undefined().is_empty() {
            assert_eq!(case.expected.check(answer.rows()), Ok(()), "{text}");
        }
        match qel_xml::write(&read) {
            Ok(_) => assert_eq!(qel::write(&through_xml(&read)), text),
            Err(error) => assert!(error.message.contains("XML cannot hold"), "{error}"),
        }
    }
    assert!(written > 100, "only {written} queries could be written");
}

#[test]
fn every_construct_survives_both_forms() {
    let text = r#"@prefix ex: <http://a.example/> .

ex:p(X, "a"@en) :- qel:s(X, ex:p, _), not (), not not X != 1, not (größe*(X)) .
größe(count(distinct größe)) :- qel:member(größe, _), qel:quad(_, _, _, _) .
flag() :- qel:s(_, qel:like, "a") .

?(X as Y, "" as Empty, max(N) as Most) :-
    ex:p*(X, M),
    ex:q(X, N),
    N - (N - 1) * 2 <= N / (2 / N) - (1 + N),
    not (flag(), ex:r(N, " ")),
    ex:three(1, 2, 3)
    order by desc(Most), Y limit 0 offset 3 .
"#;
    assert_eq!(qel::write(&parse(text)), text);
    assert_eq!(qel::write(&through_xml(&parse(text))), text);
}

#[test]
fn awkward_constants_stay_the_same_terms() {
    for literal in awkward_literals() {
        let fact = Rule::new(Predicate::named("p"), [literal], Vec::new());
        let query = Query::new(vec![fact], Goal::new(Vec::new(), Vec::new()));
        assert_eq!(parse(&qel::write(&query)), query);
    }
}

#[test]
fn foreign_names_are_replaced_without_a_clash() {
    let variables = ["a-b", "a_b", "1", "not", ""].map(Variable::new);
    let rule = Rule::new(
        Predicate::named("s"),
        [1, 2, 3].map(qel_model::oxrdf::Literal::from),
        Vec::new(),
    );
    let body = vec![Atom::new(Predicate::named("my rule"), variables.clone()).into()];
    let query = Query::new(vec![rule], Goal::select(variables[..2].to_vec(), body));
    let text = "ps(1, 2, 3) .\n\n?(a_b_2, a_b) :- my_rule(a_b_2, a_b, V1, Vnot, V) .\n";
    assert_eq!(qel::write(&query), text);
}

#[test]
fn a_table_is_written_as_facts() {
    let x = Variable::new("X");
    for (rows, facts, count) in [
        (batch(&[["1"], ["<x:a>"]]), "rows1(1) .\nrows1(<x:a>) .", 2),
        (batch::<1>(&[]), "rows1(false) :- not () .", 0),
    ] {
        let table = Literal::Table(Table { variables: vec![x.clone()], rows: Arc::new(rows) });
        let text = qel::translate(&Query::new(Vec::new(), Goal::select([x.clone()], vec![table])))
            .unwrap();
        assert_eq!(text, format!("{facts}\n\n?(X) :- rows1(X) .\n"));
        assert_eq!(evaluate(&parse(&text), &[]).unwrap().rows().len(), count);
    }
}

#[test]
fn what_qel_cannot_say_is_shown_but_not_translated() {
    let call = |name: &str, args| Expression::Call(Function::Keyword(name.into()), args);
    let x = || Expression::Variable(Variable::new("X"));
    let condition =
        call("&&", vec![call("!", vec![call("BOUND", vec![x()])]), call("<", vec![x(), x()])]);
    let changed = |change: &dyn Fn(&mut Goal)| {
        let mut query = parse("?(X) :- p(X, Y) .");
        change(&mut query.goal);
        query
    };
    let blank = Atom::new(
        Predicate::named("q"),
        [qel_model::oxrdf::Term::from(BlankNode::new("n").unwrap())],
    );
    for (query, shown, named) in [
        (
            changed(&|goal| goal.body.push(Literal::Condition(condition.clone()))),
            "filter(!BOUND(X) && (X < X))",
            "filter",
        ),
        (
            changed(&|goal| goal.body.push(Literal::Assign(Variable::new("Z"), x()))),
            "Z := X",
            "assignment",
        ),
        (changed(&|goal| goal.columns[0].value = Output::Null), "null as X", "null"),
        (changed(&|goal| goal.keep_duplicates = true), "keep duplicates", "duplicate rows"),
        (changed(&|goal| goal.body.push(blank.clone().into())), "q(_:n)", "blank node"),
    ] {
        assert!(qel::write(&query).contains(shown), "{}", qel::write(&query));
        assert!(qel::translate(&query).unwrap_err().message.contains(named));
        assert!(qel_xml::write(&query).unwrap_err().message.contains(named));
    }
}

#[test]
fn damaged_text_is_read_or_refused_with_a_place() {
    let mut rng = fastrand::Rng::with_seed(1);
    let pieces = [
        "é", "\\", "\"", "'", "<", ">", "(", ")", "*", "-", ".", ":", "@", "#", "^", "_", "\n",
        "\\u", "",
    ];
    let query = parse(
        r#"@base <x:/> . p(<a>, "é"@en, 1.5e3) . ?(count(X) as N) :- p*(X, dc:a, _), not (X + 1 < "2"^^xsd:int) order by desc(N) limit 1 ."#,
    );
    for (language, text, rounds) in [
        (Language::QEL, qel::write(&query), 5000),
        (Language::QEL_XML, qel_xml::write(&query).unwrap(), 300),
    ] {
        for _ in 0..rounds {
            let mut damaged = text.clone();
            let start = damaged.floor_char_boundary(rng.usize(..text.len()));
            let end = damaged.ceil_char_boundary(start + rng.choice([0, 1, 3, 10_000]).unwrap());
            damaged.replace_range(start..end, rng.choice(pieces).unwrap());
            if let Err(error) = language.parse(&SourceText::new("q", &damaged)) {
                assert!(
                    damaged.get(error.span.location().unwrap().1).is_some(),
                    "{error}\n{damaged}"
                );
            }
        }
    }
}
