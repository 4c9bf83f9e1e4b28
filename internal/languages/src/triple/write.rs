//! Prints a query as TRIPLE.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{
    Arg, Atom, BuiltinCall, Diagnostic, Goal, Literal, Output, Predicate, Prefixes, Query, Rule,
    Span, Variable, vocab,
};

use super::terms::KEYWORDS;
use crate::renames::Renames;
use crate::scan::{Result, is_name};
use crate::{portable, words};
use qel_formats::constants::is_bare;
use qel_formats::escape;

const TRIPLE: &str = "TRIPLE";

type Variables<'a> = BTreeSet<&'a Variable>;

pub(super) fn query(query: &Query) -> Result<String> {
    portable::check_plain_rows(TRIPLE, query)?;
    portable::check_terms(TRIPLE, query)?;
    portable::check_distinct(TRIPLE, query)?;
    let query = with_variables_only(query.clone());
    let mut printer = Printer::new(&query);
    let rules = query.rules.iter().map(|rule| printer.rule(rule)).collect::<Result<String>>()?;
    let goal = printer.goal(&query.goal)?;
    let declare =
        |(name, namespace): (&String, &&str)| format!("{name} := {}.\n", quoted(namespace));
    let sections = [printer.namespaces.iter().map(declare).collect(), rules, goal];
    Ok(sections.into_iter().filter(|it| !it.is_empty()).collect::<Vec<_>>().join("\n"))
}

/// Names each `_` and makes each column a variable, since TRIPLE can write nothing else.
fn with_variables_only(mut query: Query) -> Query {
    let mut count = 0;
    for body in query.bodies_mut() {
        super::for_each_arg(body, &mut |arg| {
            if *arg == Arg::Any {
                count += 1;
                *arg = Variable::new(format!("Any-{count}")).into();
            }
        });
    }
    let goal = &mut query.goal;
    if goal.columns.iter().any(|it| it.value.variable().map(Variable::name) != Some(&it.name)) {
        let answer = Predicate::named("answer #");
        let variables: Vec<_> = goal.columns.iter().map(|it| Variable::new(&*it.name)).collect();
        let rule = Rule::new(answer.clone(), goal.outputs().cloned(), goal.body.clone());
        query.rules.push(rule.at(goal.span.clone()));
        *goal = Goal::select(variables.clone(), vec![Atom::new(answer, variables).into()]);
    }
    query
}

struct Printer<'a> {
    prefixes: &'a Prefixes,
    /// The abbreviations used so far.
    namespaces: BTreeMap<String, &'a str>,
    variables: Renames<'a>,
    predicates: Renames<'a>,
    extended: HashSet<&'a NamedNode>,
    fallback: &'a Span,
}

impl<'a> Printer<'a> {
    fn new(query: &'a Query) -> Self {
        let predicates = portable::predicates(query).filter_map(|predicate| match predicate {
            Predicate::Name(name) => Some(&**name),
            _ => None,
        });
        Self {
            prefixes: &query.prefixes,
            namespaces: BTreeMap::new(),
            variables: Renames::new(portable::variables(query).map(Variable::name), &KEYWORDS, 'V'),
            predicates: Renames::new(predicates, &KEYWORDS, 'p'),
            extended: portable::extended_properties(query),
            fallback: &query.goal.span,
        }
    }

    fn rule(&mut self, rule: &'a Rule) -> Result<String> {
        let args = rule.head.iter().filter_map(|output| match output {
            Output::Arg(arg) => Some(arg),
            _ => None,
        });
        let head = self.atom(&rule.predicate, &args.collect::<Vec<_>>(), &rule.span)?;
        if rule.body.is_empty() {
            return Ok(format!("{head}.\n"));
        }
        let variables = positive_variables(&rule.body, &Variables::new());
        let body = self.formula(&rule.body, &variables.iter().copied().collect(), "\n  AND ")?;
        Ok(format!("{}{head} <-\n  {body}.\n", self.quantifier("FORALL", &variables)))
    }

    fn goal(&mut self, goal: &'a Goal) -> Result<String> {
        let columns: Vec<_> = goal.outputs().filter_map(Output::variable).collect();
        let body = self.formula(&goal.body, &columns.iter().copied().collect(), "\n  AND ")?;
        Ok(format!("{}<-\n  {body}.\n", self.quantifier("FORALL", &columns)))
    }

    /// The conjunction `body`, with a quantifier for its variables that are not `declared`.
    fn formula(
        &mut self,
        body: &'a [Literal],
        declared: &Variables<'a>,
        and: &str,
    ) -> Result<String> {
        let own = positive_variables(body, declared);
        let declared = declared.iter().chain(&own).copied().collect();
        let parts =
            body.iter().map(|it| self.literal(it, &declared)).collect::<Result<Vec<_>>>()?;
        let conjunction = if parts.is_empty() { "true".to_owned() } else { parts.join(and) };
        Ok(self.quantifier("EXISTS", &own) + &conjunction)
    }

    fn quantifier(&self, keyword: &str, variables: &[&Variable]) -> String {
        let names: Vec<_> = variables.iter().map(|it| self.variables.get(it.name())).collect();
        if names.is_empty() { String::new() } else { format!("{keyword} {} ", names.join(", ")) }
    }

    fn literal(&mut self, literal: &'a Literal, declared: &Variables<'a>) -> Result<String> {
        match literal {
            Literal::Atom(atom) => {
                self.atom(&atom.predicate, &atom.args.iter().collect::<Vec<_>>(), &atom.span)
            }
            Literal::Builtin(call) => self.builtin(call),
            Literal::Not(body) => Ok(format!("NOT ({})", self.formula(body, declared, " AND ")?)),
            Literal::Optional(atom) => Err(self.refusal("an outer join", &atom.span)),
            _ => Err(self.refusal("a SPARQL expression", self.fallback)),
        }
    }

    fn atom(&mut self, predicate: &'a Predicate, args: &[&'a Arg], span: &Span) -> Result<String> {
        let is_resource = |arg: &Arg| !arg.term().is_some_and(Term::is_literal);
        let texts = args.iter().map(|arg| self.arg(arg, span)).collect::<Result<Vec<_>>>()?;
        let name = match (predicate, args) {
            (Predicate::Iri(property), [subject, _]) if is_resource(subject) => {
                return Ok(format!(
                    "{}[{} -> {}]",
                    texts[0],
                    self.iri(property.as_str()),
                    texts[1]
                ));
            }
            (Predicate::Triple, [subject, property, _])
                if is_resource(subject) && self.is_only_stated(property) =>
            {
                return Ok(format!("{}[{} -> {}]", texts[0], texts[1], texts[2]));
            }
            (Predicate::Name(name), _) => self.predicates.get(name).to_owned(),
            (Predicate::Iri(iri), _) => self.iri(iri.as_str()),
            _ => {
                let iri = words::predicate_iri(predicate).unwrap_or_default();
                self.abbreviated(vocab::QEL, iri.trim_start_matches(vocab::QEL))
            }
        };
        Ok(format!("{name}({})", texts.join(", ")))
    }

    /// Whether a molecule with this property sees no more than the data.
    fn is_only_stated(&self, property: &Arg) -> bool {
        match property.term() {
            Some(Term::NamedNode(iri)) => {
                !self.extended.contains(iri) && !iri.as_str().starts_with(vocab::QEL)
            }
            Some(_) => false,
            None => self.extended.is_empty(),
        }
    }

    fn builtin(&mut self, call: &'a BuiltinCall) -> Result<String> {
        let Some((left, right)) = call.left.arg().zip(call.right.arg()) else {
            return Err(self.refusal("arithmetic", &call.span));
        };
        let (left, right) = (self.arg(left, &call.span)?, self.arg(right, &call.span)?);
        Ok(format!("{}({left}, {right})", self.abbreviated(vocab::QEL, call.builtin.name())))
    }

    fn arg(&mut self, arg: &'a Arg, span: &Span) -> Result<String> {
        match arg {
            Arg::Variable(variable) => Ok(self.variables.get(variable.name()).to_owned()),
            Arg::Term(Term::NamedNode(iri)) => Ok(self.iri(iri.as_str())),
            Arg::Term(Term::Literal(it)) if it.datatype() == xsd::STRING => Ok(quoted(it.value())),
            Arg::Term(Term::Literal(it)) if is_bare(it.as_ref()) => Ok(it.value().to_owned()),
            _ => Err(self.refusal("a literal with a language tag or a datatype", span)),
        }
    }

    /// TRIPLE spells every resource as a namespace and a local name.
    fn iri(&mut self, iri: &'a str) -> String {
        let local = match self.prefixes.abbreviate(iri) {
            Some((_, local)) => local,
            None => iri.rsplit(['#', '/']).next().filter(|it| *it != iri).unwrap_or_default(),
        };
        self.abbreviated(&iri[..iri.len() - local.len()], local)
    }

    fn abbreviated(&mut self, namespace: &'a str, local: &str) -> String {
        let used = self.namespaces.iter().map(|(name, iri)| (name.as_str(), *iri));
        let is_usable = |name| is_name(name) && !KEYWORDS.contains(&name);
        let known = used
            .chain(self.prefixes.iter())
            .find(|&(name, iri)| iri == namespace && is_usable(name));
        let prefix = match known {
            Some((name, _)) => name.to_owned(),
            None => (1..)
                .map(|number| format!("ns{number}"))
                .find(|it| !self.namespaces.contains_key(it) && self.prefixes.get(it).is_none())
                .unwrap_or_default(),
        };
        let text =
            format!("{prefix}:{}", if is_name(local) { local.to_owned() } else { quoted(local) });
        self.namespaces.insert(prefix, namespace);
        text
    }

    fn refusal(&self, what: &str, span: &Span) -> Diagnostic {
        portable::refusal(TRIPLE, what, span.or(self.fallback))
    }
}

/// The variables outside any `not` that are not `declared`, in order of first appearance.
fn positive_variables<'a>(body: &'a [Literal], declared: &Variables<'a>) -> Vec<&'a Variable> {
    let mut seen = declared.clone();
    let positive = body.iter().filter(|literal| !matches!(literal, Literal::Not(_)));
    positive.flat_map(Literal::variables).filter(|variable| seen.insert(variable)).collect()
}

fn quoted(text: &str) -> String {
    format!("'{}'", escape::inert(&text.replace('\\', "\\\\").replace('\'', "\\'")))
}
