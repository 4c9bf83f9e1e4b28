//! Filters. One that lists a variable's values becomes a table, so that they are looked up.
//!
//! | Filter | Becomes |
//! | --- | --- |
//! | `?s IN (<a>, <b>)`, `?s = <a> \|\| ?s = <b>` | `rows(S)` with these two rows |
//! | `?s = <a> \|\| ?o = <a>` | a rule for each side, with a copy of the body |
//! | `OPTIONAL { ... ?x ... } FILTER(!BOUND(?x))` | `not ...` |

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Atom, Builtin, BuiltinCall, Expression, Literal, Predicate, Rule, Variable};
use spargebra::algebra::{Expression as Sparql, GraphPattern};

use super::block::Block;
use super::implied::{implied, plain_text};
use super::{Lowerer, table};
use crate::algebra::conjuncts;

/// The most copies of a body that a disjunction makes.
const MOST_COPIES: usize = 4;

/// A longer body is not copied.
const LONGEST_COPIED: usize = 16;

/// A variable, and the terms that it is one of.
type Values = (Variable, Vec<Term>);

impl Lowerer<'_> {
    pub(super) fn filtered(&mut self, pattern: &GraphPattern, condition: &Sparql) -> Block {
        let mut conditions = conjuncts(condition);
        let block = match pattern {
            GraphPattern::LeftJoin { left, right, expression } => {
                let (outer, inner) = (self.pattern(left), self.pattern(right));
                let says_no_match = |condition: &&Sparql| {
                    matches!(condition, Sparql::Not(negated) if matches!(&**negated, Sparql::Bound(it)
                        if inner.is_certain(it.as_str()) && !outer.bindings.contains_key(it.as_str())))
                };
                match conditions.iter().position(says_no_match).map(|it| conditions.remove(it)) {
                    Some(_) => self.without_match(outer, inner, expression.as_ref()),
                    None => self.optional(outer, inner, expression.as_ref()),
                }
            }
            _ => self.pattern(pattern),
        };
        conditions.into_iter().fold(block, |block, condition| self.filter(block, condition))
    }

    pub(super) fn filter(&mut self, mut block: Block, condition: &Sparql) -> Block {
        match condition {
            Sparql::And(..) => {
                return conjuncts(condition)
                    .into_iter()
                    .fold(block, |block, it| self.filter(block, it));
            }
            Sparql::Exists(pattern) => {
                let holds = self.exists(&mut block, pattern);
                block.body.push(holds.into());
            }
            Sparql::Not(negated) if let Sparql::Exists(pattern) = &**negated => {
                let holds = self.exists(&mut block, pattern);
                block.body.push(Literal::Not(vec![holds.into()]));
            }
            _ => {
                let condition = self.expression(condition, &mut block);
                self.add_condition(&mut block, condition);
            }
        }
        self.seal_if_volatile(block)
    }

    fn add_condition(&mut self, block: &mut Block, condition: Expression) {
        let is_certain = |variable: &Variable| {
            block.bindings.values().any(|it| it.certain && it.variable == *variable)
        };
        let implied =
            implied(&condition).filter(|(call, _)| call.variables().into_iter().all(is_certain));
        let listed = listed_values(&condition, block)
            .filter(|it| it.iter().all(|(variable, _)| is_certain(variable)));
        let is_copyable = |count| count <= MOST_COPIES && block.body.len() <= LONGEST_COPIED;
        match (implied, listed) {
            (Some((call, true)), _) => block.body.push(call.into()),
            (None, Some(mut listed)) if listed.len() == 1 => {
                block.body.push(one_of(listed.remove(0)))
            }
            (None, Some(listed)) if is_copyable(listed.len()) => self.split_on(block, listed),
            (implied, _) => {
                block.body.extend(implied.map(|(call, _)| call.into()));
                block.body.push(Literal::Condition(condition));
            }
        }
    }

    /// Makes `block` a predicate with a rule for each of `alternatives`. A solution that meets two is derived once.
    fn split_on(&mut self, block: &mut Block, alternatives: Vec<Values>) {
        let (head, predicate) =
            (qel_rules::visible_variables(&block.body), self.names.predicate("either"));
        let rule = |values| {
            Rule::new(
                predicate.clone(),
                head.clone(),
                [vec![one_of(values)], block.body.clone()].concat(),
            )
        };
        self.rules.extend(alternatives.into_iter().map(rule));
        block.body = vec![Atom::new(predicate, head).into()];
    }
}

fn one_of((variable, mut terms): Values) -> Literal {
    let mut seen = std::collections::HashSet::new();
    terms.retain(|term| seen.insert(term.clone()));
    match &terms[..] {
        // Every store that has built-ins takes this one.
        [iri @ Term::NamedNode(_)] => {
            BuiltinCall::new(Builtin::Equals, variable, iri.clone()).into()
        }
        _ => table(vec![variable], terms.into_iter().map(|term| vec![Some(term)])),
    }
}

/// Variables with values, if `condition` holds exactly when one of them has one of its values.
fn listed_values(condition: &Expression, block: &Block) -> Option<Vec<Values>> {
    let (keyword, args) = condition.as_keyword()?;
    let equality =
        |subject: &Expression, constants: &[Expression]| match (subject, subject.as_keyword()) {
            (Expression::Variable(variable), _) => {
                let term = |constant: &Expression| match constant {
                    Expression::Term(term)
                        if keyword == "SAMETERM" || equals_only_itself(constant) =>
                    {
                        Some(term.clone())
                    }
                    _ => None,
                };
                Some(vec![(variable.clone(), constants.iter().map(term).collect::<Option<_>>()?)])
            }
            (_, Some(("STR", [Expression::Variable(variable)]))) if is_subject(variable, block) => {
                let iri = |constant| NamedNode::new(plain_text(constant)?).ok().map(Term::from);
                Some(vec![(variable.clone(), constants.iter().map(iri).collect::<Option<_>>()?)])
            }
            _ => None,
        };
    match (keyword, args) {
        ("=" | "SAMETERM", [a, b]) => {
            equality(a, std::slice::from_ref(b)).or_else(|| equality(b, std::slice::from_ref(a)))
        }
        ("IN", [subject, constants @ ..]) if !constants.is_empty() => equality(subject, constants),
        ("||", _) => args.iter().try_fold(Vec::<Values>::new(), |mut all, arg| {
            for (variable, terms) in listed_values(arg, block)? {
                match all.iter_mut().find(|(known, _)| *known == variable) {
                    Some((_, known)) => known.extend(terms),
                    None => all.push((variable, terms)),
                }
            }
            Some(all)
        }),
        _ => None,
    }
}

fn equals_only_itself(constant: &Expression) -> bool {
    match constant {
        Expression::Term(Term::Literal(literal)) => {
            literal.language().is_some() || plain_text(constant).is_some()
        }
        other => matches!(other, Expression::Term(_)),
    }
}

/// Whether a triple of the data has `variable` before its object, so that it is no literal.
fn is_subject(variable: &Variable, block: &Block) -> bool {
    block.body.iter().any(|literal| {
        let Literal::Atom(atom) = literal else { return false };
        let before_object = match atom.predicate {
            Predicate::Triple | Predicate::Quad => 2,
            Predicate::Iri(_) => 1,
            _ => 0,
        };
        atom.args.iter().take(before_object).filter_map(Arg::variable).any(|it| it == variable)
    })
}
