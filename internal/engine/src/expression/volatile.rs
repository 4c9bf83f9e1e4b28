//! The functions whose value does not follow from their arguments, where the library's will not do.

use std::fmt::Write;

use qel_model::oxrdf::{BlankNode, BlankNodeRef};

use super::value::Value;
use crate::value::{Terms, Typed};

#[derive(Clone, Copy)]
pub(super) enum Function {
    /// One node for each list of arguments in an evaluation, or without any a new one each time.
    /// SPARQL's `BNODE(text)` passes the variables of the solution after the text.
    BNode,
    /// One time for the whole evaluation.
    Now,
}

impl Function {
    /// The function with this keyword and this number of arguments.
    pub(super) fn of(call: (&str, usize)) -> Option<Self> {
        match call {
            ("BNODE", _) => Some(Self::BNode),
            ("NOW", 0) => Some(Self::Now),
            _ => None,
        }
    }
}

pub(super) fn call<'v>(
    function: Function,
    args: &[Value<'v>],
    terms: &'v Terms<'v>,
) -> Option<Value<'v>> {
    let id = match (function, args) {
        (Function::Now, _) => return Some(Value::Scalar(Typed::DateTime(terms.now()))),
        (Function::BNode, []) => terms.intern_term(&BlankNode::default()),
        (Function::BNode, [text, ..]) => {
            text.plain_string(terms)?;
            let mut label = terms.label_prefix().to_owned();
            args.iter().try_for_each(|arg| write!(label, "x{:x}", arg.intern(terms))).ok()?;
            terms.intern_term(BlankNodeRef::new_unchecked(&label))
        }
    };
    Some(Value::Cell(id))
}
