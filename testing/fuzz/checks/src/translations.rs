//! Translations read back as the same question, and users' text stays inside their quotes.

use std::sync::Arc;

use qel_languages::Language;
use qel_model::oxrdf::{self, NamedNode, Quad, Term};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Goal, Literal, Predicate, Query, Rule, SourceText, Variable,
};
use qel_oracle::Answer;
use qel_peer::{Preparer, Target};

use crate::evaluation::{self, Data};

/// Stands at both ends of the text. An IRI may hold it, and no name in any language may.
const MARK: char = '☃';

/// Any text stays text in every translation, from each place of a query that can hold it.
pub fn awkward_query(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    let marked = format!("{MARK}{text}{MARK}");
    let statement = |property: &NamedNode, object: &Term| {
        Quad::new(iri("x:s"), property.clone(), object.clone(), iri("x:g"))
    };
    let mut terms: Vec<Term> = terms(&marked);
    terms.extend(oxrdf::Literal::new_language_tagged_literal(&marked, text).map(Term::from));
    let property = NamedNode::new(format!("http://e.example/{marked}")).ok();
    let mut quads: Vec<_> = terms.iter().map(|term| statement(&iri("x:p"), term)).collect();
    quads.extend(property.iter().map(|property| statement(property, &terms[0])));
    let data = Data::new(quads);

    let queries = constants(&terms, property).chain(patterns(&marked)).chain([names(&marked)]);
    for query in queries.filter(|query| qel_rules::check(query).is_ok()) {
        let expected = evaluation::agreed_answer(&query, &data);
        for (target, text) in read_back(&query, expected.as_ref(), &data) {
            if let Some(quoting) = Quoting::of(target) {
                let code = quoting.code(&text);
                assert!(code.is_some_and(|code| !code.contains(MARK)), "{target} leaks:\n{text}");
            }
        }
    }
}

/// Literals with `text`, and the IRI and the datatype with it if it fits into one.
pub(crate) fn terms(text: &str) -> Vec<Term> {
    let mut terms = vec![
        oxrdf::Literal::from(text).into(),
        oxrdf::Literal::new_language_tagged_literal_unchecked(text, "en-gb").into(),
        oxrdf::Literal::new_typed_literal(text, oxrdf::vocab::xsd::INTEGER).into(),
    ];
    if let Ok(iri) = NamedNode::new(format!("http://e.example/{text}")) {
        terms.extend([oxrdf::Literal::new_typed_literal("1", iri.clone()).into(), iri.into()]);
    }
    terms
}

/// Every translation of the checked `query`, by its target. Those that can be read here must parse,
/// and those that promise the same answers must give `expected`.
pub(crate) fn read_back(
    query: &Query,
    expected: Option<&Answer>,
    data: &Data,
) -> Vec<(&'static str, String)> {
    let Ok(prepared) = Preparer::default().prepare_query(query.clone()) else { return Vec::new() };
    let translate = |target: Target| Some((target.name(), target.translate(&prepared).ok()?));
    let translations: Vec<_> = Target::all().into_iter().filter_map(translate).collect();
    for (target, text) in &translations {
        match (*target, target.parse::<Language>()) {
            ("sparql", _) if calls_unknown_function(query) => {}
            ("sparql", _) => {
                let parsed = spargebra::SparqlParser::new().parse_query(text);
                parsed.unwrap_or_else(|error| panic!("{error}\n{text}"));
            }
            (_, Ok(language)) => {
                let Some(read) = reread(language, text) else { continue };
                // RQL's interpreters compare in their own way.
                if let Some(expected) = expected.filter(|_| language != Language::RQL) {
                    evaluation::assert_answers(&read, text, expected, data);
                }
            }
            _ => {}
        }
    }
    translations
}

/// A query that no parser made can call a function that SPARQL lacks. It is translated as it is.
fn calls_unknown_function(query: &Query) -> bool {
    query.bodies().flatten().any(|literal| match literal {
        Literal::Condition(value) => {
            value.to_sparql(&mut |_| oxrdf::Variable::new_unchecked("v")).is_err()
        }
        _ => false,
    })
}

/// The checked query in `text`, unless the translation has grown past a limit.
fn reread(language: Language, text: &str) -> Option<Query> {
    let read = language.parse(&SourceText::new(language.name(), text));
    let checked = read.and_then(|query| match qel_rules::check(&query) {
        Ok(()) => Ok(query),
        Err(mut faults) => Err(faults.remove(0)),
    });
    let is_large = text.len() > 10_000;
    checked.inspect_err(|error| assert!(is_large, "{error}\n{text}")).ok()
}

fn constants(terms: &[Term], property: Option<NamedNode>) -> impl Iterator<Item = Query> {
    let as_object = terms.iter().map(|term| vec![value(term.clone())]);
    let compared = terms.iter().map(|term| test(Builtin::Equals, term.clone()));
    let as_property = property.map(|iri| vec![Atom::triple(subject(), iri, Arg::Any).into()]);
    let in_head = terms.iter().map(|term| {
        let rule = Rule::new(Predicate::named("p"), [term.clone()], vec![value(Arg::Any)]);
        let call = Atom::new(rule.predicate.clone(), [subject()]);
        Query::new(vec![rule], Goal::select([subject()], vec![call.into()]))
    });
    as_object.chain(compared).chain(as_property).map(subjects).chain(in_head)
}

fn patterns(text: &str) -> impl Iterator<Item = Query> {
    [Builtin::Like, Builtin::Ilike, Builtin::Regex, Builtin::LessThan, Builtin::Language]
        .map(|builtin| subjects(test(builtin, oxrdf::Literal::from(text).into())))
        .into_iter()
}

/// A query whose rule, variable, column and prefix are all called `name`.
fn names(name: &str) -> Query {
    let (variable, predicate) = (Variable::new(name), Predicate::Name(Arc::from(name)));
    let rule = Rule::new(predicate.clone(), [variable.clone()], vec![value(variable.clone())]);
    let call = Atom::new(predicate, [variable.clone()]);
    let mut query = Query::new(vec![rule], Goal::select([variable], vec![call.into()]));
    query.prefixes.insert(name, "x:");
    query
}

fn subjects(body: Vec<Literal>) -> Query {
    Query::new(Vec::new(), Goal::select([subject()], body))
}

fn test(builtin: Builtin, constant: Term) -> Vec<Literal> {
    let object = Variable::new("O");
    let call = BuiltinCall::new(builtin, Arg::from(object.clone()), Arg::from(constant));
    vec![value(object), call.into()]
}

fn value(object: impl Into<Arg>) -> Literal {
    Atom::triple(subject(), iri("x:p"), object).into()
}

fn subject() -> Variable {
    Variable::new("S")
}

fn iri(text: &str) -> NamedNode {
    NamedNode::new_unchecked(text)
}

/// What sets text apart from code, in a language that nothing here parses.
struct Quoting {
    /// What opens a string or a comment, what closes it, and whether a backslash escapes in it.
    /// A doubled quote needs no rule: it reads as two strings.
    delimiters: &'static [(&'static str, &'static str, bool)],
}

impl Quoting {
    fn of(target: &str) -> Option<Self> {
        let delimiters: &[_] = match target {
            "sql" | "sqlite" | "postgres" => {
                &[("'", "'", false), ("\"", "\"", false), ("--", "\n", false), ("/*", "*/", false)]
            }
            "xquery" => {
                &[("'", "'", false), ("\"", "\"", false), ("(:", ":)", false), ("Q{", "}", false)]
            }
            "amosql" => &[("'", "'", false), ("\"", "\"", true), ("/*", "*/", false)],
            "telos" => &[("\"", "\"", true), ("{", "}", false)],
            // An IRI runs to the next space.
            "rql-2.0" => &[("\"", "\"", true), ("&", " ", false)],
            "rql-sesame" => &[("\"", "\"", true), ("http://", " ", false)],
            "qel" | "qel-xml" | "rdql" | "triple" | "rql" | "sparql" => return None,
            other => panic!("say here how {other} quotes text"),
        };
        Some(Self { delimiters })
    }

    /// What is outside all strings and comments, unless one of them is never closed.
    fn code(&self, text: &str) -> Option<String> {
        let padded = format!("{text}\n ");
        let (mut rest, mut code) = (padded.as_str(), String::new());
        while let Some(c) = rest.chars().next() {
            let opened = self.delimiters.iter().find(|(opening, ..)| rest.starts_with(opening));
            let Some(&(opening, closing, has_escapes)) = opened else {
                code.push(c);
                rest = &rest[c.len_utf8()..];
                continue;
            };
            let mut inside = rest[opening.len()..].chars();
            while !inside.as_str().starts_with(closing) {
                if inside.next()? == '\\' && has_escapes {
                    inside.next();
                }
            }
            rest = &inside.as_str()[closing.len()..];
        }
        Some(code)
    }
}
