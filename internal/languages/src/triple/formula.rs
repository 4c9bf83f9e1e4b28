//! Parses formulas, and multiplies their `OR`s out as it goes.
//!
//! `X[dc:title -> T] AND (X[dc:date -> 1981] OR X[dc:date -> 1986])` gives two conjunctions, each
//! of which becomes the body of a rule:
//!
//! ```text
//! dc:title(X, T), dc:date(X, 1981)
//! dc:title(X, T), dc:date(X, 1986)
//! ```

use std::collections::BTreeSet;

use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Limit, Literal, Operand, Predicate, Span, Variable};

use super::ANY_STATEMENT;
use super::terms::{self, Scope, beyond_horn, eat_keyword};
use crate::growth::bytes;
use crate::scan::{Mark, Result, Scanner};
use crate::words::{self, Callee};

/// Conjunctions, of which one must hold.
pub(super) type Alternatives = Vec<Vec<Literal>>;

/// Reads the formulas of one clause.
pub(super) struct Formulas<'s, 'a> {
    pub(super) scanner: &'s mut Scanner<'a>,
    scope: Scope<'a>,
    /// Every variable so far, in order. No two quantifiers share one.
    variables: Vec<Variable>,
}

impl<'s, 'a> Formulas<'s, 'a> {
    pub(super) fn new(scanner: &'s mut Scanner<'a>, scope: Scope<'a>) -> Self {
        let variables = scope.iter().map(|(_, variable)| variable.clone()).collect();
        Self { scanner, scope, variables }
    }

    pub(super) fn disjunction(&mut self, depth: usize) -> Result<Alternatives> {
        let mut alternatives = self.conjunction(depth)?;
        while eat_keyword(self.scanner, "OR") {
            alternatives.extend(self.conjunction(depth)?);
            self.scanner.check(Limit::Clause, size(&alternatives))?;
        }
        Ok(alternatives)
    }

    fn conjunction(&mut self, depth: usize) -> Result<Alternatives> {
        let mut left = self.unary(depth)?;
        while eat_keyword(self.scanner, "AND") || self.scanner.eat(",") {
            let right = self.unary(depth)?;
            self.scanner
                .check(Limit::Clause, size(&left) * right.len() + size(&right) * left.len())?;
            let copies = |side: &Alternatives, times: usize| match times {
                0 | 1 => 0,
                _ => bytes(side.iter().flatten()) * (times - 1),
            };
            self.scanner
                .count_expansion(copies(&left, right.len()) + copies(&right, left.len()))?;
            let pairs = left.iter().flat_map(|a| right.iter().map(move |b| [&a[..], b].concat()));
            left = pairs.collect();
        }
        Ok(left)
    }

    fn unary(&mut self, depth: usize) -> Result<Alternatives> {
        self.scanner.check(Limit::Nesting, depth)?;
        let start = self.scanner.mark();
        let formula = if eat_keyword(self.scanner, "NOT") {
            self.negation(depth + 1)?
        } else if eat_keyword(self.scanner, "EXISTS") {
            self.exists(depth + 1)?
        } else if eat_keyword(self.scanner, "FORALL") {
            return Err(beyond_horn("`FORALL`s inside a clause", &self.scanner.span_from(start))
                .with_hint("write `NOT EXISTS X (... AND NOT ...)`"));
        } else if self.scanner.eat("(") {
            let inner = self.disjunction(depth + 1)?;
            self.scanner.expect(")")?;
            inner
        } else {
            vec![self.atomic(depth)?]
        };
        let model = self.scanner.mark();
        if self.scanner.eat("@") {
            return Err(beyond_horn("models", &self.scanner.span_from(model)).with_hint(
                "a query sees all sources together; `qel:quad(S, P, O, G)` tells them apart",
            ));
        }
        Ok(formula)
    }

    /// The quantifier reaches as far to the right as it can.
    fn exists(&mut self, depth: usize) -> Result<Alternatives> {
        let outer = self.scope.len();
        for (written, variable) in terms::declared(self.scanner)? {
            let variable = self.unused(&variable)?;
            self.scope.push((written, variable));
        }
        let formula = self.disjunction(depth)?;
        self.scope.truncate(outer);
        Ok(formula)
    }

    /// Each alternative becomes a `not`, which must not share its local variables with the others.
    fn negation(&mut self, depth: usize) -> Result<Alternatives> {
        let outer = self.variables.len();
        let mut alternatives = self.unary(depth)?;
        let locals = self.variables[outer..].to_vec();
        for alternative in alternatives.iter_mut().skip(1) {
            let used: BTreeSet<_> =
                alternative.iter().flat_map(Literal::variables).cloned().collect();
            for local in locals.iter().filter(|local| used.contains(local)) {
                rename(alternative, local, &self.unused(local)?);
            }
        }
        Ok(vec![alternatives.into_iter().map(Literal::Not).collect()])
    }

    /// `variable`, renamed if the clause has another of that name.
    fn unused(&mut self, variable: &Variable) -> Result<Variable> {
        self.scanner.check(Limit::Clause, self.variables.len())?;
        let mut unused = variable.clone();
        if self.variables.contains(variable) {
            unused = Variable::new(format!("{variable} {}", self.variables.len()));
        }
        self.variables.push(unused.clone());
        Ok(unused)
    }

    /// A call, a molecule, `true` or `false`.
    fn atomic(&mut self, depth: usize) -> Result<Vec<Literal>> {
        let start = self.scanner.mark();
        let predicate = match terms::prefixed_name(self.scanner)? {
            Some(iri) => Some(Predicate::Iri(iri)),
            None => terms::name(self.scanner).map(Predicate::named),
        };
        match predicate {
            Some(predicate) if self.scanner.eat("(") => Ok(vec![self.call(start, predicate)?]),
            Some(Predicate::Name(name)) if !self.scanner.sees("[") => Ok(match &*name {
                "true" => Vec::new(),
                "false" => vec![Literal::Not(Vec::new())],
                _ => vec![atom(Predicate::Name(name), [], self.scanner.span_from(start))],
            }),
            _ => {
                self.scanner.rewind(start);
                let subject = terms::resource(self.scanner, &self.scope)?;
                let mut literals = Vec::new();
                self.slots(&subject, &mut literals, depth)?;
                Ok(literals)
            }
        }
    }

    fn call(&mut self, start: Mark, predicate: Predicate) -> Result<Literal> {
        let mut args = Vec::new();
        while !self.scanner.eat(")") {
            if !args.is_empty() && !self.scanner.eat(",") {
                return Err(self.scanner.expected("`,` or `)`"));
            }
            self.scanner.check(Limit::Clause, args.len())?;
            args.push(terms::term(self.scanner, &self.scope)?);
        }
        let span = self.scanner.span_from(start);
        match predicate {
            Predicate::Iri(_) => match words::callee(predicate, args.len()) {
                Callee::Builtin(builtin) => {
                    words::builtin_call(builtin, args.into_iter().map(Operand::Arg).collect(), span)
                }
                Callee::Predicate(predicate) => Ok(atom(predicate, args, span)),
            },
            _ => Ok(atom(predicate, args, span)),
        }
    }

    /// Reads `[property -> object; ...]`, where an object may have slots of its own.
    fn slots(&mut self, subject: &Arg, literals: &mut Vec<Literal>, depth: usize) -> Result<()> {
        self.scanner.check(Limit::Nesting, depth)?;
        self.scanner.expect("[")?;
        loop {
            let start = self.scanner.mark();
            let property = terms::resource(self.scanner, &self.scope)?;
            self.scanner.expect("->")?;
            let object = terms::term(self.scanner, &self.scope)?;
            let span = self.scanner.span_from(start);
            self.scanner.check(Limit::Clause, literals.len())?;
            literals.push(match property {
                Arg::Term(Term::NamedNode(iri)) => {
                    atom(Predicate::Iri(iri), [subject.clone(), object.clone()], span)
                }
                _ => atom(
                    Predicate::named(ANY_STATEMENT),
                    [subject.clone(), property, object.clone()],
                    span,
                ),
            });
            if self.scanner.sees("[") {
                self.slots(&object, literals, depth + 1)?;
            }
            if self.scanner.eat("]") {
                return Ok(());
            }
            if !self.scanner.eat(";") {
                return Err(self.scanner.expected("`;` or `]`"));
            }
        }
    }
}

fn atom(predicate: Predicate, args: impl IntoIterator<Item = Arg>, span: Span) -> Literal {
    Atom::new(predicate, args).at(span).into()
}

/// The size that counts against the limits: each literal, and each alternative, even an empty one.
fn size(alternatives: &Alternatives) -> usize {
    let mut size = alternatives.len();
    alternatives.iter().flatten().for_each(|literal| literal.walk(&mut |_| size += 1));
    size
}

fn rename(literals: &mut [Literal], old: &Variable, new: &Variable) {
    super::for_each_arg(literals, &mut |arg| {
        if let Arg::Variable(variable) = arg
            && variable == old
        {
            *variable = new.clone().at(variable.span().clone());
        }
    });
}
