//! What a pattern takes once `spareval` has copied parts of it, which can multiply its size.

use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{GroundTerm, TermPattern};

use super::terms::text_bytes;
use crate::lower::{inner_patterns, operands};
use crate::split::expressions;

/// An operator or a term, in the algebra, in its optimised form and as a closure.
const NODE_BYTES: usize = 256;

/// A compiled regular expression.
const REGEX_BYTES: usize = 512 << 10;

/// About the bytes that preparing `pattern` takes.
pub(super) fn of(pattern: &GraphPattern) -> usize {
    weigh(pattern).bytes
}

struct Weight {
    bytes: usize,
    /// A filter is copied into each branch of the unions below it.
    unions: usize,
}

fn weigh(pattern: &GraphPattern) -> Weight {
    let inner: Vec<_> = inner_patterns(pattern).into_iter().map(weigh).collect();
    let is_union = matches!(pattern, GraphPattern::Union { .. });
    let unions = inner.iter().map(|it| it.unions).sum::<usize>() + usize::from(is_union);
    let expressions = sum(expressions(pattern).into_iter().map(expression));
    let own = match pattern {
        GraphPattern::Filter { .. } => expressions.saturating_mul(unions + 1),
        GraphPattern::Bgp { patterns } => {
            sum(patterns.iter().flat_map(|it| [&it.subject, &it.object]).map(term))
        }
        GraphPattern::Path { subject, path, object } => {
            term(subject) + path.to_string().len() + term(object)
        }
        GraphPattern::Values { bindings, .. } => sum(bindings.iter().flatten().map(cell)),
        _ => expressions,
    };
    Weight { bytes: sum(inner.iter().map(|it| it.bytes).chain([own, NODE_BYTES])), unions }
}

fn expression(whole: &Expression) -> usize {
    let operands: Vec<_> = operands(whole).into_iter().map(expression).collect();
    let own = match whole {
        Expression::NamedNode(iri) => iri.as_str().len(),
        Expression::Literal(literal) => text_bytes(literal.into()),
        Expression::Exists(pattern) => of(pattern),
        // It becomes one comparison for each item.
        Expression::In(_, list) => operands[0].saturating_mul(list.len().saturating_sub(1)),
        Expression::FunctionCall(Function::Regex | Function::Replace, _) => REGEX_BYTES,
        _ => 0,
    };
    sum(operands.into_iter().chain([own, NODE_BYTES]))
}

fn term(term: &TermPattern) -> usize {
    NODE_BYTES
        + match term {
            TermPattern::NamedNode(iri) => iri.as_str().len(),
            TermPattern::Literal(literal) => text_bytes(literal.into()),
            TermPattern::BlankNode(node) => node.as_str().len(),
            TermPattern::Variable(variable) => variable.as_str().len(),
        }
}

fn cell(cell: &Option<GroundTerm>) -> usize {
    NODE_BYTES
        + match cell {
            Some(GroundTerm::NamedNode(iri)) => iri.as_str().len(),
            Some(GroundTerm::Literal(literal)) => text_bytes(literal.into()),
            None => 0,
        }
}

fn sum(bytes: impl Iterator<Item = usize>) -> usize {
    bytes.fold(0, usize::saturating_add)
}
