//! Built-ins, as filters.

use std::collections::BTreeSet;

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Builtin, BuiltinCall, Literal, NodeType, Operand};

use super::group::Group;
use super::scope::{Node, Scope};
use super::{Translator, decline};
use crate::dialect::Dialect;

impl Translator<'_> {
    /// Adds the built-ins of `body`, each after those that bind its inputs.
    pub(super) fn builtins(
        &mut self,
        body: &[Literal],
        scope: &mut Scope,
        group: &mut Group,
    ) -> Result<()> {
        let mut pending: Vec<_> = (body.iter())
            .filter_map(|literal| match literal {
                Literal::Builtin(call) => Some(call),
                _ => None,
            })
            .collect();
        while !pending.is_empty() {
            let has_value =
                |node: &Node| node.variable().is_none_or(|name| scope.bound.contains(name));
            let is_ready = |call: &&BuiltinCall| {
                call.inputs().iter().all(|input| scope.nodes.get(input).is_some_and(has_value))
            };
            let call = pending.remove(pending.iter().position(is_ready).unwrap_or_default());
            let names = call.variables().into_iter().filter_map(|v| scope.nodes.get(v)?.variable());
            let nullable: BTreeSet<_> =
                names.filter(|name| scope.nullable.contains(*name)).collect();
            group.filters.extend(nullable.iter().map(|name| format!("BOUND({name})")));
            self.builtin(call, scope, group)?;
        }
        Ok(())
    }

    fn builtin(&mut self, call: &BuiltinCall, scope: &mut Scope, group: &mut Group) -> Result<()> {
        if call.builtin.is_comparison() {
            group.filters.extend(self.comparison(call, scope)?);
            return Ok(());
        }
        let (Some(left), right) =
            (self.operand(&call.left, scope), self.operand(&call.right, scope))
        else {
            return decline("arithmetic outside a comparison");
        };
        let x = self.value(&left)?;
        if let Some(kind) = NodeType::of(&call.right).filter(|_| call.builtin == Builtin::NodeType)
        {
            group.filters.push(match kind {
                NodeType::Literal => format!("isLiteral({x})"),
                NodeType::Resource => format!("!isLiteral({x})"),
                NodeType::AnonymousResource => format!("isBlank({x})"),
                NodeType::NonAnonymousResource => format!("isIRI({x})"),
                NodeType::Container => return decline("`qel:Container` outside the normal form"),
            });
            return Ok(());
        }

        let (guard, result) = match call.builtin {
            Builtin::DataType => (format!("isLiteral({x})"), format!("DATATYPE({x})")),
            Builtin::Language => {
                (format!("(isLiteral({x}) && LANG({x}) != \"\")"), format!("LCASE(LANG({x}))"))
            }
            _ => (format!("!isBlank({x})"), format!("STR({x})")),
        };
        // By the standard, the error on a term that does not fit drops the row just as well. But
        // Virtuoso raises no errors, and Jena gives a blank node a text.
        let needs_guard = scope.negated || self.dialect != Dialect::Document;
        if needs_guard || call.builtin.may_bind() {
            group.filters.push(guard);
        }
        if call.builtin.may_bind() {
            self.bind_or_test(&result, right, scope, group)
        } else {
            group.filters.extend(self.text_match(call.builtin, &result, right)?);
            Ok(())
        }
    }

    /// What stands for `operand`, unless that is `_` or arithmetic.
    pub(super) fn operand(&mut self, operand: &Operand, scope: &mut Scope) -> Option<Node> {
        self.node(operand.arg()?, scope)
    }

    fn bind_or_test(
        &mut self,
        result: &str,
        target: Option<Node>,
        scope: &mut Scope,
        group: &mut Group,
    ) -> Result<()> {
        let Some(target) = target else { return Ok(()) };
        if let Node::Variable(name) = &target {
            self.unless_virtuoso("a computed value")?;
            if scope.bound.insert(name.clone()) {
                group.patterns.push(format!("BIND ({result} AS {name})"));
                return Ok(());
            }
        }
        group.filters.push(match &target {
            Node::Term(Term::Literal(text))
                if self.dialect != Dialect::Document && text.datatype() == xsd::STRING =>
            {
                format!("({result} = {text})")
            }
            _ => self.is_same(result, &target),
        });
        Ok(())
    }
}
