//! Prints a conjunctive query as RDQL.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, Term};
use qel_model::value::LikePattern;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Diagnostic, Goal, Literal, Operand, Output, Predicate,
    Prefixes, Query, Span, Variable,
};

use super::parse::symbol;
use crate::renames::Renames;
use crate::scan::{Result, is_name, number_at};
use crate::{portable, words};
use qel_formats::{constants, escape};

const RDQL: &str = "RDQL";

pub(super) fn query(query: &Query) -> Result<String> {
    portable::check_plain_rows(RDQL, query)?;
    portable::check_terms(RDQL, query)?;
    let goal = &query.goal;
    let mut printer = Printer::new(query);
    let (mut patterns, mut constraints) = (Vec::new(), Vec::new());
    for literal in &goal.body {
        match literal {
            Literal::Atom(atom) => patterns.push(printer.pattern(atom)?),
            _ => constraints.push(printer.constraint(literal)?),
        }
    }
    if patterns.is_empty() {
        return Err(printer.refusal("a query without a pattern", &goal.span));
    }
    let is_prefix =
        |it: &&&str| printer.used.contains_key(*it) || Prefixes::default().get(it).is_some();
    if let Some(scheme) = printer.schemes.iter().find(is_prefix) {
        let what = format!("an IRI whose scheme is also the prefix `{scheme}:`");
        return Err(printer.refusal(&what, &goal.span));
    }
    let mut text = format!("SELECT {}\n", printer.columns()?);
    let documents = query.documents.iter().map(|it| format!("<{}>", escape::inert(it))).collect();
    let prefixes = printer.used.iter().map(|(name, iri)| format!("{name} FOR <{iri}>")).collect();
    for (keyword, items) in
        [("FROM", documents), ("WHERE", patterns), ("AND", constraints), ("USING", prefixes)]
    {
        if !items.is_empty() {
            let separator = format!(",\n{}", " ".repeat(keyword.len() + 1));
            text += &format!("{keyword} {}\n", items.join(&separator));
        }
    }
    Ok(text)
}

struct Printer<'a> {
    goal: &'a Goal,
    prefixes: &'a Prefixes,
    used: BTreeMap<&'a str, &'a str>,
    /// The schemes of the IRIs that are written in full.
    schemes: BTreeSet<&'a str>,
    /// RDQL has no `as`, so a returned variable takes its column's name.
    headings: BTreeMap<&'a Variable, &'a str>,
    names: Renames<'a>,
}

impl<'a> Printer<'a> {
    fn new(query: &'a Query) -> Self {
        let columns = query.goal.columns.iter();
        let headings: BTreeMap<_, _> =
            columns.filter_map(|it| Some((it.value.variable()?, &*it.name))).collect();
        let names =
            portable::variables(query).map(Variable::name).chain(headings.values().copied());
        let names = Renames::new(names, &[], 'v');
        Self {
            goal: &query.goal,
            prefixes: &query.prefixes,
            used: BTreeMap::new(),
            schemes: BTreeSet::new(),
            headings,
            names,
        }
    }

    fn columns(&self) -> Result<String> {
        let goal = self.goal;
        let refuse = |what| self.refusal(what, &goal.span);
        if goal.columns.is_empty() {
            return Err(refuse("an answer without columns"));
        }
        if self.headings.len() < goal.columns.len() {
            return Err(refuse("a column that is a constant, or repeats another"));
        }
        let atoms = goal.body.iter().flat_map(Literal::atoms);
        let mut hidden = BTreeSet::new();
        for arg in atoms.flat_map(|atom| &atom.args) {
            match arg {
                Arg::Variable(it) if self.headings.contains_key(it) => {}
                Arg::Variable(it) if goal.keep_duplicates => drop(hidden.insert(it.name())),
                Arg::Variable(_) | Arg::Any => {
                    return Err(refuse("distinct rows that leave out a variable")
                        .with_hint("name every argument, and return every variable"));
                }
                Arg::Term(_) => {}
            }
        }
        if self.headings.values().any(|heading| hidden.contains(heading)) {
            return Err(refuse("a column that is named after another variable"));
        }
        let variables = goal.outputs().filter_map(Output::variable);
        Ok(variables.map(|it| self.variable(it)).collect::<Vec<_>>().join(", "))
    }

    fn pattern(&mut self, atom: &'a Atom) -> Result<String> {
        let what = match (&atom.predicate, &atom.args[..]) {
            (Predicate::Triple, [subject, property, object]) => {
                if [subject, property].iter().any(|it| it.term().is_some_and(Term::is_literal)) {
                    return Err(self.refusal("a literal as a subject or a property", &atom.span));
                }
                let args = [subject, property, object].map(|arg| self.arg(arg));
                return Ok(format!("({})", args.join(", ")));
            }
            (Predicate::Name(_) | Predicate::Iri(_), _) => {
                "a rule with alternatives, recursion or an outer join".to_owned()
            }
            (other, _) => format!("`{other}`"),
        };
        Err(self.refusal(&what, &atom.span))
    }

    fn constraint(&mut self, literal: &'a Literal) -> Result<String> {
        let (what, span) = match literal {
            Literal::Builtin(call) => return self.builtin(call),
            Literal::Not(body) if body.is_empty() => return Ok("false".to_owned()),
            Literal::Not(body) => {
                let tests =
                    body.iter().map(|it| self.constraint(it)).collect::<Result<Vec<_>>>()?;
                return Ok(format!("!({})", tests.join(" && ")));
            }
            Literal::Atom(atom) => ("the negation of a pattern", &atom.span),
            Literal::Optional(atom) => ("an outer join", &atom.span),
            _ => ("rows that are written into the query", &self.goal.span),
        };
        Err(self.refusal(what, span))
    }

    fn builtin(&mut self, call: &'a BuiltinCall) -> Result<String> {
        let left = self.operand(&call.left, &call.span)?;
        if let Some(symbol) = symbol(call.builtin) {
            return Ok(format!("{left} {symbol} {}", self.operand(&call.right, &call.span)?));
        }
        let text = match call.right.arg().and_then(Arg::term) {
            Some(Term::Literal(text)) if text.datatype() == xsd::STRING => Some(text),
            _ => None,
        };
        Ok(match (call.builtin, text) {
            (Builtin::StringValue, Some(text)) => format!("{left} eq {}", self.literal(text)),
            (Builtin::Regex, Some(text)) => format!("{left} =~ {}", delimited(text.value())),
            (Builtin::Like, Some(text)) => format!("{left} =~ {}s", like(text.value())),
            (Builtin::Ilike, Some(text)) => format!("{left} =~ {}si", like(text.value())),
            (builtin, _) => {
                return Err(self.refusal(&format!("this use of `{builtin}`"), &call.span));
            }
        })
    }

    fn operand(&mut self, operand: &'a Operand, span: &Span) -> Result<String> {
        match operand {
            Operand::Arg(Arg::Term(Term::Literal(it))) if is_number(it) => Ok(it.value().into()),
            Operand::Arg(arg) => Ok(self.arg(arg)),
            Operand::Arithmetic(operator, left, right) => {
                let is_written_out =
                    |arg: &&Arg| matches!(arg, Arg::Term(Term::Literal(it)) if is_number(it));
                if !operand.args().iter().all(is_written_out) {
                    return Err(self
                        .refusal("arithmetic that takes typed numbers only", span)
                        .with_hint("RDQL's arithmetic also reads untyped text as a number"));
                }
                let (left, right) = (self.operand(left, span)?, self.operand(right, span)?);
                Ok(format!("({left} {} {right})", operator.symbol()))
            }
        }
    }

    fn arg(&mut self, arg: &'a Arg) -> String {
        match arg {
            Arg::Variable(variable) => self.variable(variable),
            Arg::Term(Term::NamedNode(iri)) => self.iri(iri.as_str()),
            Arg::Term(Term::Literal(literal)) => self.literal(literal),
            // Both are refused, by `check_terms` and by `columns`.
            Arg::Term(Term::BlankNode(_)) | Arg::Any => String::new(),
        }
    }

    fn variable(&self, variable: &Variable) -> String {
        let name = self.headings.get(variable).copied().unwrap_or(variable.name());
        format!("?{}", self.names.get(name))
    }

    fn literal(&mut self, literal: &'a oxrdf::Literal) -> String {
        constants::quoted(literal.as_ref(), |datatype| self.iri(datatype))
    }

    fn iri(&mut self, iri: &'a str) -> String {
        let Some((prefix, local)) = self.prefixes.abbreviate(iri).filter(|it| is_name(it.0)) else {
            self.schemes.extend(iri.split(':').next());
            return format!("<{}>", escape::inert(iri));
        };
        self.used.insert(prefix, &iri[..iri.len() - local.len()]);
        format!("{prefix}:{local}")
    }

    fn refusal(&self, what: &str, span: &Span) -> Diagnostic {
        portable::refusal(RDQL, what, span.or(&self.goal.span))
    }
}

fn is_number(literal: &oxrdf::Literal) -> bool {
    number_at(literal.value()) == Some((literal.value(), literal.datatype()))
}

fn like(pattern: &str) -> String {
    let quote = |part: &str| {
        let mut quoted = String::new();
        part.chars().for_each(|c| words::push_regex_char(&mut quoted, c));
        quoted
    };
    let whole = LikePattern::new(pattern).parts().map(quote).collect::<Vec<_>>().join(".*");
    let open = whole.strip_prefix(".*").map_or_else(|| format!("^{whole}"), str::to_owned);
    let ends_open = LikePattern::new(pattern).parts().last() == Some("");
    delimited(&if ends_open { open.strip_suffix(".*").unwrap_or(&open).into() } else { open + "$" })
}

/// `pattern` between slashes, on one line.
fn delimited(pattern: &str) -> String {
    let (mut text, mut is_escaped) = (String::new(), false);
    for c in pattern.chars() {
        text.extend((c == '/' && !is_escaped).then_some('\\'));
        text.push(c);
        is_escaped = c == '\\' && !is_escaped;
    }
    format!("/{}/", escape::inert(&text))
}
