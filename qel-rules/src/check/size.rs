//! Refuses a query that is too large, before anything walks it by recursion or more than once.

use std::collections::HashSet;

use qel_model::oxrdf::Term;
use qel_model::{
    Arg, Builtin, Diagnostic, EncodedTerm, Expression, Limit, Limits, Literal, Operand, Output,
    PastLimit, Query,
};

use super::{Clause, clauses};

/// Copies of a constant of this many bytes do not count.
const SHORT_CONSTANT: usize = 256;

/// Refuses a query that is past one of `limits`.
pub(crate) fn check_size(query: &Query, limits: &Limits) -> Result<(), Diagnostic> {
    let mut size = Size {
        limits,
        items: 0,
        patterns: HashSet::new(),
        pattern_bytes: 0,
        columns: 0,
        longest: 0,
    };
    clauses(query).try_for_each(|clause| size.clause(&clause).map_err(|past| past.at(clause.span)))
}

/// The literals in `body`, or the arguments of its widest atom if those are more.
pub(crate) fn length(body: &[Literal]) -> usize {
    let mut literals = 0;
    body.iter().for_each(|literal| literal.walk(&mut |_| literals += 1));
    body.iter().flat_map(Literal::atoms).map(|atom| atom.args.len()).fold(literals, usize::max)
}

/// What has been seen of a query so far.
struct Size<'a> {
    limits: &'a Limits,
    /// Clauses and literals.
    items: usize,
    /// The regular expressions. Rewrites copy them, and a copy is not counted again.
    patterns: HashSet<&'a str>,
    pattern_bytes: usize,
    /// The variables in heads, each of which a planner may work out to be a constant.
    columns: usize,
    /// The bytes of the longest constant.
    longest: usize,
}

impl<'a> Size<'a> {
    fn clause(&mut self, clause: &Clause<'a>) -> Result<(), PastLimit> {
        self.items += 1;
        for output in &clause.head {
            if let Output::Arg(arg) = output {
                self.arg(arg)?;
            }
        }
        self.body(clause.body, 0)?;
        self.limits.check(Limit::Clause, length(clause.body).max(clause.head.len()))?;
        self.columns += clause.head.iter().filter_map(|output| output.variable()).count();
        let copied = self.longest.saturating_sub(SHORT_CONSTANT).saturating_mul(self.columns);
        self.limits.check(Limit::QuerySize, copied)?;
        self.limits.check(Limit::Expansion, self.items)
    }

    fn body(&mut self, body: &'a [Literal], depth: usize) -> Result<(), PastLimit> {
        self.limits.check(Limit::Nesting, depth)?;
        self.items += body.len();
        body.iter().try_for_each(|literal| match literal {
            Literal::Atom(atom) | Literal::Optional(atom) => {
                atom.args.iter().try_for_each(|arg| self.arg(arg))
            }
            Literal::Table(table) => {
                self.limits.check(Limit::Clause, table.variables.len())?;
                let cells = table.rows.rows().flat_map(|row| row.cells()).flatten();
                let mut texts = cells.filter_map(EncodedTerm::text);
                texts.try_for_each(|text| self.constant(text))
            }
            Literal::Builtin(call) => {
                if call.builtin == Builtin::Regex {
                    self.pattern(call.right.arg().and_then(Arg::term))?;
                }
                let operands = self.operands(&call.left, 0)? + self.operands(&call.right, 0)?;
                self.limits.check(Limit::Clause, operands)
            }
            Literal::Not(inner) => self.body(inner, depth + 1),
            Literal::Condition(expression) | Literal::Assign(_, expression) => {
                self.expression(expression, 0)
            }
        })
    }

    /// The number of variables and constants in `operand`.
    fn operands(&mut self, operand: &Operand, depth: usize) -> Result<usize, PastLimit> {
        self.limits.check(Limit::Nesting, depth)?;
        match operand {
            Operand::Arg(arg) => self.arg(arg).map(|()| 1),
            Operand::Arithmetic(_, left, right) => {
                Ok(self.operands(left, depth + 1)? + self.operands(right, depth + 1)?)
            }
        }
    }

    fn expression(&mut self, expression: &'a Expression, depth: usize) -> Result<(), PastLimit> {
        self.limits.check(Limit::Nesting, depth)?;
        match expression {
            Expression::Variable(_) => Ok(()),
            Expression::Term(term) => self.term(term),
            Expression::Call(function, args) => {
                if function.takes_regex()
                    && let Some(Expression::Term(pattern)) = args.get(1)
                {
                    self.pattern(Some(pattern))?;
                }
                args.iter().try_for_each(|arg| self.expression(arg, depth + 1))
            }
        }
    }

    fn pattern(&mut self, pattern: Option<&'a Term>) -> Result<(), PastLimit> {
        if let Some(Term::Literal(pattern)) = pattern
            && self.patterns.insert(pattern.value())
        {
            self.pattern_bytes += pattern.value().len();
        }
        self.limits.check(Limit::RegexSize, self.pattern_bytes)
    }

    fn arg(&mut self, arg: &Arg) -> Result<(), PastLimit> {
        arg.term().map_or(Ok(()), |term| self.term(term))
    }

    fn term(&mut self, term: &Term) -> Result<(), PastLimit> {
        self.constant(match term {
            Term::NamedNode(iri) => iri.as_str(),
            Term::BlankNode(_) => "",
            Term::Literal(literal) => literal.value(),
        })
    }

    fn constant(&mut self, text: &str) -> Result<(), PastLimit> {
        self.longest = self.longest.max(text.len());
        self.limits.check_digits(text)
    }
}
