//! How large the parts of a query are, for those who copy them.

use oxrdf::Term;

use crate::{Arg, Expression, Literal, Output, Rule};

/// What a literal or an argument counts beside its text.
const ITEM_BYTES: usize = 16;

impl Rule {
    /// About the bytes of this rule when it is spelled out in full.
    #[doc(hidden)]
    pub fn byte_len(&self) -> usize {
        let output = |it: &Output| if let Output::Arg(it) = it { arg(it) } else { ITEM_BYTES };
        self.head.iter().map(output).chain(self.body.iter().map(Literal::byte_len)).sum()
    }
}

impl Literal {
    /// About the bytes of this literal when it is spelled out in full. A table's rows are shared, and do not count.
    #[doc(hidden)]
    pub fn byte_len(&self) -> usize {
        let parts = match self {
            Self::Atom(atom) | Self::Optional(atom) => {
                let name = if let crate::Predicate::Iri(iri) = &atom.predicate {
                    iri.as_str()
                } else {
                    ""
                };
                name.len() + atom.args.iter().map(arg).sum::<usize>()
            }
            Self::Table(table) => table.variables.len() * ITEM_BYTES,
            Self::Builtin(call) => {
                call.left.args().into_iter().chain(call.right.args()).map(arg).sum()
            }
            Self::Not(body) => body.iter().map(Self::byte_len).sum(),
            Self::Condition(it) | Self::Assign(_, it) => expression(it),
        };
        ITEM_BYTES + parts
    }
}

fn expression(whole: &Expression) -> usize {
    ITEM_BYTES
        + match whole {
            Expression::Variable(_) => 0,
            Expression::Term(term) => text(term),
            Expression::Call(_, args) => args.iter().map(expression).sum(),
        }
}

fn arg(arg: &Arg) -> usize {
    ITEM_BYTES + arg.term().map_or(0, text)
}

fn text(term: &Term) -> usize {
    match term {
        Term::NamedNode(iri) => iri.as_str().len(),
        Term::BlankNode(node) => node.as_str().len(),
        Term::Literal(literal) => {
            literal.value().len() + literal.language().unwrap_or(literal.datatype().as_str()).len()
        }
    }
}
