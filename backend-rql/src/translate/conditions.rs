//! The `WHERE` clause: each condition is sent as well as RQL can spell it, and kept as a check.

use qel_backend::model::oxrdf::Term;
use qel_backend::model::{Arg, Builtin, BuiltinCall, Literal, Operand};
use qel_backend::{Error, Result};

use super::Purpose;
use super::select::{Builder, constant};
use super::spelling::{self, Fidelity, Side, Spelled};
use crate::plan::{Cell, Check};

impl Builder<'_, '_> {
    pub(super) fn condition(&mut self, literal: &Literal, negated: bool) -> Result<()> {
        match literal {
            Literal::Builtin(call) => self.builtin(call, negated),
            Literal::Not(inner) => match &inner[..] {
                [only @ (Literal::Builtin(_) | Literal::Not(_))] => self.condition(only, !negated),
                _ if self.translator.dialect.is_sesame() => self.membership(inner, !negated),
                _ => Err(Error::unsupported("RSSDB's RQL negates only single built-ins")),
            },
            _ => Err(Error::unsupported("RQL has no counterpart of this literal")),
        }
    }

    /// Holds the RQL variable `name` to the constant `term`.
    pub(super) fn fix(&mut self, name: &str, term: &Term) -> Result<()> {
        let (dialect, purpose) = (self.translator.dialect, self.translator.purpose);
        let spelled = spelling::constant(name, term, dialect, purpose);
        self.add(spelled, || term.to_string())?;
        self.check(None, [Side::Variable(name), Side::Constant(term)], false);
        Ok(())
    }

    /// Holds two RQL variables to the same term.
    pub(super) fn equate(&mut self, left: &str, right: &str) {
        self.select.conditions.push(format!("{left} = {right}"));
        // Sesame ignores this condition when both are in one path.
        self.is_exact = false;
        self.check(None, [Side::Variable(left), Side::Variable(right)], false);
    }

    fn builtin(&mut self, call: &BuiltinCall, negated: bool) -> Result<()> {
        let names = self.names.clone();
        let side = |operand| match Operand::arg(operand) {
            Some(Arg::Term(term)) => Some(Side::Constant(term)),
            Some(Arg::Variable(variable)) => names.get(variable).map(|name| Side::Variable(name)),
            _ => None,
        };
        let (Some(left), Some(right)) = (side(&call.left), side(&call.right)) else {
            return Err(Error::unsupported("RQL compares only constants and a path's variables"));
        };
        let spelled =
            spelling::builtin(call.builtin, left, right, negated, self.translator.dialect);
        self.add(spelled, || format!("{}({left}, {right})", call.builtin))?;
        self.check(Some(call.builtin), [left, right], negated);
        Ok(())
    }

    /// A conjunction that shares one variable with this select, as Sesame's `X in select ...`.
    fn membership(&mut self, inner: &[Literal], negated: bool) -> Result<()> {
        let mut shared: Vec<_> = inner.iter().flat_map(Literal::variables).collect();
        shared.retain(|variable| self.names.contains_key(variable));
        shared.sort();
        shared.dedup();
        let mut builder = Builder::new(self.translator);
        builder.required(inner)?;
        let member = match shared[..] {
            // Nothing can recheck what the inner select lets through.
            [variable] if builder.is_exact => builder.names.get(variable).zip(Some(variable)),
            _ => None,
        };
        let Some((inside, variable)) = member else {
            return Err(Error::unsupported(
                "Sesame negates only patterns that share one variable with the rest, and whose \
                 constants are IRIs",
            ));
        };
        let body = super::write::from_where(&builder.select);
        let condition = format!("{} in SELECT {inside} {body}", self.names[variable]);
        let dialect = self.translator.dialect;
        let condition = if negated { dialect.negate(&condition) } else { format!("({condition})") };
        self.select.conditions.push(condition);
        Ok(())
    }

    fn add(&mut self, spelled: Option<Spelled>, show: impl FnOnce() -> String) -> Result<()> {
        let fidelity = spelled.as_ref().map_or(Fidelity::Wider, |spelled| spelled.fidelity);
        if fidelity == Fidelity::Wider && self.translator.purpose == Purpose::Standalone {
            return Err(Error::unsupported(format!(
                "RQL cannot spell {}; an `rql:` source asks for more and checks each row",
                show()
            )));
        }
        self.is_exact &= fidelity == Fidelity::Exact;
        self.select.conditions.extend(spelled.map(|spelled| spelled.text));
        Ok(())
    }

    fn check(&mut self, builtin: Option<Builtin>, sides: [Side<'_>; 2], negated: bool) {
        if self.translator.purpose == Purpose::Rechecked {
            let operands: [Cell; 2] = sides.map(|side| match side {
                Side::Variable(name) => self.column(name),
                Side::Constant(term) => constant(term),
            });
            self.select.checks.push(Check { builtin, operands, negated });
        }
    }
}
