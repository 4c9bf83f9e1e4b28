//! The `from` and `where` clauses as literals.

use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::oxrdf::{self, NamedNode};
use qel_model::{Arg, Atom, Builtin, BuiltinCall, Diagnostic, Literal, Predicate, Span, vocab};

use super::lower::{Lowering, Scope};
use super::tree::{Condition, Pattern, Value};
use crate::scan::Result;

impl Lowering<'_> {
    pub(super) fn patterns(&mut self, patterns: &[Pattern]) -> Result<Vec<Literal>> {
        let mut body = Vec::new();
        for pattern in patterns {
            match pattern {
                Pattern::Triple([subject, property, object]) => {
                    let subject = self.arg(subject, &mut body)?;
                    let property = self.arg(property, &mut body)?;
                    let object = self.arg(object, &mut body)?;
                    body.push(triple(subject, property, object));
                }
                Pattern::Instance { node, class, is_direct } => {
                    let (node, class) = (self.arg(node, &mut body)?, self.arg(class, &mut body)?);
                    body.push(triple(node.clone(), rdf::TYPE.into(), class.clone()));
                    body.extend(is_direct.then(|| self.has_no_narrower_class(node, class)));
                }
            }
        }
        Ok(body)
    }

    /// The literals that all hold when `condition` does.
    pub(super) fn condition(
        &mut self,
        condition: &Condition,
        scope: &Scope,
    ) -> Result<Vec<Literal>> {
        let literal = match condition {
            Condition::All(parts) => {
                let parts = parts.iter().map(|part| self.condition(part, scope));
                return Ok(parts.collect::<Result<Vec<_>>>()?.concat());
            }
            Condition::Any(parts) => {
                let fails = |part| self.condition(part, scope).map(Literal::Not);
                Literal::Not(parts.iter().map(fails).collect::<Result<_>>()?)
            }
            Condition::Not(inner) => Literal::Not(self.condition(inner, scope)?),
            Condition::Compare(left, builtin, right) => {
                let (left, right) = (self.bound_arg(left, scope)?, self.bound_arg(right, scope)?);
                BuiltinCall::new(*builtin, left, right).into()
            }
            Condition::Like(value, parts) => like(self.bound_arg(value, scope)?, parts),
            Condition::In(value, table, span) => {
                let mut call = self.call(table, scope, false)?;
                if call.columns.len() != 1 {
                    return Err(Diagnostic::new("`in` takes a select of one column", span));
                }
                call.atom.args.pop();
                call.atom.args.push(self.bound_arg(value, scope)?);
                call.atom.into()
            }
        };
        Ok(vec![literal])
    }

    /// A constant, or a variable that a `from` clause binds.
    pub(super) fn bound_arg(&mut self, value: &Value, scope: &Scope) -> Result<Arg> {
        match value.variable() {
            Some(variable) if !scope.variables.contains(variable) => {
                let message = format!("`{variable}` is in no `from` clause");
                Err(Diagnostic::new(message, variable.span()))
            }
            _ => self.arg(value, &mut Vec::new()),
        }
    }

    /// A name without a prefix becomes a variable, whose condition goes to `body`.
    fn arg(&mut self, value: &Value, body: &mut Vec<Literal>) -> Result<Arg> {
        Ok(match value {
            Value::Variable(variable) => variable.clone().into(),
            Value::Literal(literal) => literal.clone().into(),
            Value::Iri(iri, span) => named_node(iri, span)?,
            Value::Qualified(text, span) => {
                let (prefix, local) = text.split_once(':').unwrap_or_default();
                match self.prefixes.get(prefix) {
                    Some(namespace) => {
                        self.growth.add(namespace.len(), span)?;
                        named_node(&[namespace, local].concat(), span)?
                    }
                    None if local.contains(['/', ':', '@']) => named_node(text, span)?,
                    None => {
                        let hint = format!("end the query with `using namespace {prefix} = &...`");
                        let error = Diagnostic::new(format!("unknown prefix `{prefix}:`"), span);
                        return Err(error.with_hint(hint));
                    }
                }
            }
            Value::Unqualified(name) => {
                // A name holds nothing that a regular expression treats specially.
                let ending = oxrdf::Literal::from(format!("[#/:]{name}$"));
                let variable = self.variable();
                body.push(BuiltinCall::new(Builtin::Regex, variable.clone(), ending).into());
                variable.into()
            }
        })
    }

    fn has_no_narrower_class(&mut self, node: Arg, class: Arg) -> Literal {
        let other = Arg::from(self.variable());
        let is_same = BuiltinCall::new(Builtin::Equals, other.clone(), class.clone());
        Literal::Not(vec![
            triple(node, rdf::TYPE.into(), other.clone()),
            triple(other, rdfs::SUB_CLASS_OF.into(), class),
            Literal::Not(vec![is_same.into()]),
        ])
    }
}

/// A named property is called by its IRI, so that rules and entailment can extend it.
fn triple(subject: Arg, property: Arg, object: Arg) -> Literal {
    match property {
        Arg::Term(oxrdf::Term::NamedNode(iri)) if !iri.as_str().starts_with(vocab::QEL) => {
            Atom::new(Predicate::Iri(iri), [subject, object])
        }
        property => Atom::triple(subject, property, object),
    }
    .into()
}

/// RQL's pattern must match the whole text, even without a wildcard.
fn like(value: Arg, parts: &[String]) -> Literal {
    let (builtin, text) = match parts {
        [whole] => (Builtin::StringValue, whole.clone()),
        _ => {
            let escape = |part: &String| part.replace('\\', "\\\\").replace('%', "\\%");
            (Builtin::Like, parts.iter().map(escape).collect::<Vec<_>>().join("%"))
        }
    };
    BuiltinCall::new(builtin, value, oxrdf::Literal::from(text)).into()
}

fn named_node(iri: &str, span: &Span) -> Result<Arg> {
    let node = NamedNode::new(iri);
    node.map(Arg::from)
        .map_err(|cause| Diagnostic::new(format!("this is not an IRI: {cause}"), span))
}
