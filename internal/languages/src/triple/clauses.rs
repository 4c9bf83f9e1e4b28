//! Parses abbreviations, facts, rules and the query.

use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Diagnostic, Goal, Limit, Literal, Predicate, Rule, Span, Variable};

use super::ANY_STATEMENT;
use super::formula::{Alternatives, Formulas};
use super::terms::{self, KEYWORDS, Scope, beyond_horn};
use crate::growth::bytes;
use crate::scan::{Result, Scanner};
use crate::words;

#[derive(Default)]
pub(super) struct Program {
    pub(super) rules: Vec<Rule>,
    pub(super) query: Option<Goal>,
    /// The rules that stand for the `OR`s of the query.
    pub(super) alternatives: Vec<Rule>,
    /// The query that asks for all that the last rule derives.
    pub(super) last_head: Option<Goal>,
}

pub(super) fn program(scanner: &mut Scanner<'_>) -> Result<Program> {
    let mut program = Program::default();
    while !scanner.at_end() {
        if !abbreviation(scanner)? {
            program.clause(scanner)?;
        }
        end_of_clause(scanner)?;
    }
    Ok(program)
}

impl Program {
    fn clause(&mut self, scanner: &mut Scanner<'_>) -> Result<()> {
        let start = scanner.mark();
        let is_quantified = terms::eat_keyword(scanner, "FORALL");
        let scope = if is_quantified { terms::declared(scanner)? } else { Scope::new() };
        if scanner.eat("@") {
            return Err(beyond_horn("models", &scanner.span_from(start)));
        }
        let variables = scope.iter().map(|(_, variable)| variable.clone()).collect();
        let mut formulas = Formulas::new(scanner, scope);
        if formulas.scanner.eat("<-") {
            let span = formulas.scanner.span_from(start);
            return self.ask(variables, formulas.disjunction(0)?, span);
        }
        let start = formulas.scanner.mark();
        let heads = heads(formulas.disjunction(0)?, &formulas.scanner.span_from(start))?;
        let span = formulas.scanner.span_from(start);
        let is_rule = formulas.scanner.eat("<-");
        let bodies = if is_rule { formulas.disjunction(0)? } else { vec![Vec::new()] };
        scanner.check(Limit::Clause, heads.len() * bodies.len())?;
        scanner.check(Limit::Expansion, self.rules.len())?;
        let head_bytes =
            heads.iter().map(|head| Literal::from(head.clone()).byte_len()).sum::<usize>();
        let body_bytes = bytes(bodies.iter().flatten());
        scanner.count_expansion(
            head_bytes * bodies.len().saturating_sub(1)
                + body_bytes * heads.len().saturating_sub(1),
        )?;
        for head in &heads {
            let rule = |body: &Vec<_>| {
                Rule::new(head.predicate.clone(), head.args.clone(), body.clone())
                    .at(head.span.clone())
            };
            self.rules.extend(bodies.iter().map(rule));
        }
        if is_rule {
            let goal = self
                .last_head
                .insert(words::select_all(heads.into_iter().map(Into::into).collect()));
            goal.span = span;
        }
        Ok(())
    }

    fn ask(
        &mut self,
        variables: Vec<Variable>,
        mut bodies: Alternatives,
        span: Span,
    ) -> Result<()> {
        if self.query.is_some() {
            return Err(Diagnostic::new("a second query: a file holds only one", &span));
        }
        let body = if bodies.len() == 1 {
            bodies.remove(0)
        } else {
            let answer = Predicate::named("the answer");
            let rule = |body| Rule::new(answer.clone(), variables.clone(), body).at(span.clone());
            self.alternatives.extend(bodies.into_iter().map(rule));
            vec![Atom::new(answer, variables.clone()).into()]
        };
        self.query.insert(Goal::select(variables, body)).span = span;
        Ok(())
    }
}

/// Reads `name := 'namespace'` or `name := prefix:local`, if one is next.
fn abbreviation(scanner: &mut Scanner<'_>) -> Result<bool> {
    let start = scanner.mark();
    let Some(name) = terms::name(scanner).filter(|_| scanner.eat(":=")) else {
        scanner.rewind(start);
        return Ok(false);
    };
    let missing = scanner.expected("an IRI in quotes");
    let Arg::Term(Term::NamedNode(iri)) = terms::resource(scanner, &Scope::new())? else {
        return Err(missing);
    };
    scanner.prefixes.insert(name, iri.into_string());
    Ok(true)
}

fn heads(formula: Alternatives, span: &Span) -> Result<Vec<Atom>> {
    let Ok([conjunction]) = <[_; 1]>::try_from(formula) else {
        return Err(beyond_horn("heads with `OR`", span));
    };
    let head = |literal| match literal {
        Literal::Atom(atom) if atom.predicate == Predicate::named(ANY_STATEMENT) => {
            Err(beyond_horn("heads with a variable property", &atom.span))
        }
        Literal::Atom(atom) => Ok(atom),
        Literal::Builtin(call) => Err(words::defined_builtin(call.builtin, &call.span)),
        _ => Err(beyond_horn("heads with `NOT`", span)),
    };
    conjunction.into_iter().map(head).collect()
}

fn end_of_clause(scanner: &mut Scanner<'_>) -> Result<()> {
    if scanner.eat(".") {
        return Ok(());
    }
    let error = scanner.expected("`AND`, `OR`, `<-` or `.`");
    Err(if KEYWORDS.contains(&&*terms::peek_word(scanner).to_uppercase()) {
        error.with_hint("keywords are written in capitals")
    } else if scanner.sees(":-") {
        error.with_hint("TRIPLE writes `<-` for `:-`")
    } else if scanner.at_end() || scanner.at_new_line() {
        Diagnostic::new("missing `.` after this", &scanner.gap())
    } else {
        error
    })
}
