//! The built-ins.

use std::cell::RefCell;
use std::collections::HashMap;

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{LiteralRef, Quad, TermRef};
use qel_model::value::{LikePattern, Number, Value};
use qel_model::{Arg, Builtin, BuiltinCall, EncodedTerm, NodeType, Operand};
use regex::Regex;

use super::body::Binding;
use super::{Cell, cell, term};

pub(super) struct Builtins {
    containers: Vec<Cell>,
    regexes: RefCell<HashMap<String, Option<Regex>>>,
}

impl Builtins {
    pub(super) fn new(data: &[Quad]) -> Self {
        let classes = [rdf::SEQ, rdf::BAG, rdf::ALT].map(TermRef::from);
        let containers = data
            .iter()
            .filter(|quad| quad.predicate == rdf::TYPE && classes.contains(&quad.object.as_ref()))
            .map(|quad| cell(&quad.subject));
        Self { containers: containers.collect(), regexes: RefCell::default() }
    }

    /// `binding`, with what the call binds, if the call holds.
    pub(super) fn apply<'q>(
        &self,
        call: &'q BuiltinCall,
        mut binding: Binding<'q>,
    ) -> Option<Binding<'q>> {
        let (left_cell, right_cell) =
            (operand(&call.left, &binding), operand(&call.right, &binding));
        let (left, right) = (term(&left_cell)?, term(&right_cell));
        let holds = match call.builtin {
            Builtin::Like => LikePattern::new(literal(right?)?.value()).matches(left.text()?),
            Builtin::Ilike => LikePattern::new(&literal(right?)?.value().to_lowercase())
                .matches(&left.text()?.to_lowercase()),
            Builtin::Regex => self.finds(literal(right?)?.value(), left.text()?),
            Builtin::NodeType => match NodeType::of(&call.right)? {
                NodeType::Literal => left.is_literal(),
                NodeType::Resource => !left.is_literal(),
                NodeType::AnonymousResource => left.is_blank(),
                NodeType::NonAnonymousResource => left.is_iri(),
                NodeType::Container => self.containers.contains(&left_cell),
            },
            Builtin::DataType => unify(call, cell(literal(left)?.datatype()), &mut binding),
            Builtin::Language => unify(call, string(literal(left)?.language()?), &mut binding),
            Builtin::StringValue => unify(call, string(left.text()?), &mut binding),
            comparison => {
                value(&call.left, left)?.satisfies(comparison, &value(&call.right, right?)?)
            }
        };
        holds.then_some(binding)
    }

    fn finds(&self, pattern: &str, text: &str) -> bool {
        let mut regexes = self.regexes.borrow_mut();
        let regex = regexes.entry(pattern.to_owned()).or_insert_with(|| Regex::new(pattern).ok());
        regex.as_ref().is_some_and(|regex| regex.is_match(text))
    }
}

/// The typed number in a cell.
pub(super) fn number(cell: &Cell) -> Option<Number> {
    Value::new(term(cell)?).into_number()
}

/// The operand's term, or null where arithmetic has no result.
fn operand(operand: &Operand, binding: &Binding<'_>) -> Cell {
    match operand {
        Operand::Arg(arg) => binding.value(arg),
        Operand::Arithmetic(operator, left, right) => {
            let [left, right] = [left, right].map(|side| number(&self::operand(side, binding)));
            cell(&left?.apply(*operator, &right?)?.to_literal())
        }
    }
}

/// The result of arithmetic is a number but not a term, so a computed NaN equals nothing.
fn value<'a>(operand: &Operand, term: EncodedTerm<'a>) -> Option<Value<'a>> {
    let value = Value::new(term);
    if operand.arg().is_some() { Some(value) } else { value.into_number().map(Value::from) }
}

fn unify<'q>(call: &'q BuiltinCall, result: Cell, binding: &mut Binding<'q>) -> bool {
    match call.right.arg() {
        Some(Arg::Variable(variable)) => binding.unify(variable, &result),
        Some(Arg::Term(term)) => cell(term) == result,
        Some(Arg::Any) => true,
        None => false,
    }
}

fn literal(term: EncodedTerm<'_>) -> Option<LiteralRef<'_>> {
    match term.decode() {
        TermRef::Literal(literal) => Some(literal),
        _ => None,
    }
}

fn string(text: &str) -> Cell {
    cell(LiteralRef::new_simple_literal(text))
}
