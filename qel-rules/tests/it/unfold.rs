use qel_languages::qel;
use qel_model::oxrdf::{NamedNode, Quad};
use qel_model::{Atom, Goal, Literal, Output, Predicate, Query, Rule, SourceText, Variable};
use qel_oracle::{Case, evaluate};
use qel_rules::{Clause, Unfolder, check, inline, normalize};

#[test]
fn random_programs_keep_their_answers() {
    let mut changed = 0;
    for seed in 0..400 {
        let case = Case::random(seed);
        if case.expected.undefined().is_empty() {
            changed += usize::from(assert_rewrites_keep_answer(&case.query, &case.data));
        }
    }
    assert!(changed > 100, "only {changed} programs had a call to unfold");
}

/// Every shape of head against every shape of call, where null can flow.
#[test]
fn every_head_meets_every_call() {
    let bodies = ["nulls(A, B)", "<x:p>(A, _), <x:q>*(A, B)", "<x:p>(A, B), <x:p>(B, C)"];
    let heads = ["A, B", "B, B", "<x:a>, B", "A, <x:null>"];
    let calls = ["X, Y", "Y, Y", "_, Y", "Y, _", "Y, <x:b>"];
    let goals = [
        "?(Y) :- CALL",
        "?(Y) :- CALL, <x:p>(Y, _)",
        "?(Y) :- CALL, not <x:q>(Y, _)",
        "?(Y) :- CALL, Y != <x:a>",
        "?(Y, Z) :- <x:p>*(Y, Z), CALL",
        "?(Y) :- nulls(_, Y), not CALL",
        "?(Y) :- <x:p>(Y, _), not (<x:p>(Y, X), not CALL)",
        "?(count(Y) as N) :- CALL",
        "?(Y, max(Z) as N) :- CALL, <x:q>(Z, _)",
    ];
    let data = graph(&["a p b", "b p b", "b p c", "c p a", "a q b", "a q c", "b q b"]);
    for (body, head) in bodies.iter().flat_map(|body| heads.map(|head| (body, head))) {
        for (goal, call) in goals.iter().flat_map(|goal| calls.map(|call| (goal, call))) {
            let goal = goal.replace("CALL", &format!("r({call})"));
            let mut query = parse(&format!(
                "nulls(A, B) :- <x:p>(A, _), <x:q>*(A, B) . nulls(A, B) :- <x:q>(B, A) .
                 r({head}) :- {body} . {goal} ."
            ));
            // The text form cannot spell null.
            let null = Output::from(NamedNode::new_unchecked("x:null"));
            let outputs = query.rules.iter_mut().flat_map(|rule| &mut rule.head);
            outputs.filter(|output| **output == null).for_each(|output| *output = Output::Null);
            assert_rewrites_keep_answer(&query, &data);
        }
    }
}

#[test]
fn branches_come_in_the_order_of_calls_and_rules() {
    let query = parse(
        "a(X) :- <x:a1>(X, _) . a(X) :- <x:a2>(X, _) . b(<x:b1>) . b(<x:b2>) .
         ?(X, Y) :- a(X), b(Y), <x:p>(X, Y) .",
    );
    let mut unfolder = Unfolder::new(&query);
    let branches: Vec<_> = unfolder
        .branches((&query.goal).into(), 4)
        .map(|branch| qel::write(&Query::new(vec![], branch.unwrap().into_goal(&query.goal))))
        .collect();
    assert_eq!(branches.len(), 4);
    for (branch, (a, b)) in branches.iter().zip([(1, 1), (1, 2), (2, 1), (2, 2)]) {
        let (first, last) = (format!("<x:a{a}>(X, _)"), format!("<x:p>(X, <x:b{b}>)"));
        assert!(branch.contains(&first) && branch.contains(&last), "{branch}");
    }
}

#[test]
fn a_huge_tree_yields_up_to_its_cap_and_then_says_so() {
    let calls: Vec<_> = (0..60).map(|index| format!("a(X{index})")).collect();
    let query = parse(&format!("a(<x:1>) . a(<x:2>) . ?- {} .", calls.join(", ")));
    let items: Vec<_> = Unfolder::new(&query).branches((&query.goal).into(), 3).collect();
    assert_eq!(items.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, true, true, false]);
}

#[test]
fn rules_that_double_without_branching_are_bounded() {
    let rules = (1..60).map(|n| format!("r{n}(X, Z) :- r{0}(X, Y), r{0}(Y, Z) . ", n - 1));
    let rules: String = rules.collect();
    let query = parse(&format!("r0(X, Y) :- <x:p>(X, Y) . {rules} ?- r59(X, Y) ."));
    assert!(Unfolder::new(&query).branches((&query.goal).into(), 3).next().unwrap().is_err());
    assert!(inline(&query).bodies().all(|body| body.len() < 100));
}

#[test]
fn a_starred_call_stays_one_unit() {
    let query = parse("r(X, N) :- <x:p>(X, Y), <x:q>(Y, N) . ?- <x:t>(X, T), r*(X, N) .");
    assert_eq!(inline(&query), query);
}

fn parse(text: &str) -> Query {
    normalize(&qel::parse_query(&SourceText::new("test", text)).unwrap())
}

fn graph(triples: &[&str]) -> Vec<Quad> {
    let iri = |name: &str| NamedNode::new_unchecked(format!("x:{name}"));
    let quad = |triple: &&str| {
        let [subject, property, object] = [0, 2, 4].map(|at| iri(&triple[at..=at]));
        Quad::new(subject, property, object, iri("graph"))
    };
    triples.iter().map(quad).collect()
}

/// Returns whether anything was unfolded.
fn assert_rewrites_keep_answer(query: &Query, data: &[Quad]) -> bool {
    let query = normalize(query);
    let expected = evaluate(&query, data).unwrap();
    let expanded = expand(&query);
    for rewritten in [inline(&query)].iter().chain(&expanded) {
        let show = || format!("{}became\n{}", qel::write(&query), qel::write(rewritten));
        assert_eq!(check(rewritten), Ok(()), "{}", show());
        let outcome = expected.check(evaluate(rewritten, data).unwrap().rows());
        outcome.unwrap_or_else(|difference| panic!("{}{difference}", show()));
    }
    expanded.is_some_and(|expanded| expanded.goal != query.goal)
}

/// The query as the union of its branches, unless there are too many.
fn expand(query: &Query) -> Option<Query> {
    let goal = &query.goal;
    let branches: Result<Vec<Clause>, _> = Unfolder::new(query).branches(goal.into(), 50).collect();
    let mut branches = branches.ok()?;
    if branches.len() < 2 {
        let Some(only) = branches.pop() else {
            return Some(Query::new(query.rules.clone(), nothing(goal)));
        };
        return Some(Query::new(query.rules.clone(), only.into_goal(goal)));
    }
    let union = Predicate::named("all_branches");
    let rules =
        branches.into_iter().map(|branch| Rule::new(union.clone(), branch.head, branch.body));
    let columns = (0..goal.columns.len()).map(|index| Variable::new(format!("C{index}")));
    let call = Atom::new(union.clone(), columns.clone());
    let goal = Clause::new(columns, vec![Literal::Atom(call)]).into_goal(goal);
    Some(Query::new(query.rules.iter().cloned().chain(rules).collect(), goal))
}

fn nothing(goal: &Goal) -> Goal {
    let mut goal = goal.clone();
    goal.limit = Some(0);
    goal
}
