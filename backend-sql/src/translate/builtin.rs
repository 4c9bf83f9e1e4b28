//! Built-ins as SQL conditions.
//!
//! `qel:language(T, L)` requires `k.suffix LIKE '@%'`, and binds `L` to `SUBSTR(k.suffix, 2)`.
//! Comparisons and patterns are left to the dialect.

use qel_backend::Result;
use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::{Arg, Builtin, BuiltinCall, NodeType, Operand};

use super::block::{Conditions, QueryBlock};
use super::{Form, Target, Value};
use crate::dialect::{Kind, SqlTerm, TypedValue};
use crate::parameter;
use crate::term::{BLANK, Constant, IRI, STRING};

/// Deeper arithmetic is left to the engine, because SQLite's parser limits nesting.
const MAX_OPERANDS: usize = 50;

impl QueryBlock {
    /// The conditions under which all `calls` hold, or `None` if they never do. Binds what they bind.
    pub(super) fn builtins(
        &mut self,
        target: &Target<'_>,
        mut calls: Vec<&BuiltinCall>,
    ) -> Result<Option<Conditions>> {
        let mut conditions = Vec::new();
        while !calls.is_empty() {
            let is_ready = |call: &&BuiltinCall| {
                call.inputs().iter().all(|input| self.variables.contains_key(input))
            };
            let next = calls
                .iter()
                .position(is_ready)
                .ok_or_else(|| target.unsupported("an unsafe query"))?;
            let call = calls.remove(next);
            let values: Vec<_> =
                call.variables().into_iter().filter_map(|name| self.variables.get(name)).collect();
            if values.iter().any(|value| value.form == Form::Null) {
                return Ok(None);
            }
            conditions.extend(values.into_iter().filter_map(Value::not_null));
            let Some(holds) = self.builtin(target, call)? else { return Ok(None) };
            conditions.extend(holds);
        }
        Ok(Some(conditions))
    }

    fn builtin(&mut self, target: &Target<'_>, call: &BuiltinCall) -> Result<Option<Conditions>> {
        let builtin = call.builtin;
        let [left, right] = [&call.left, &call.right].map(|side| self.value(side.arg()?));
        if let (Builtin::Equals, Some(left), Some(right)) = (builtin, &left, &right)
            && (equals_only_itself(left) || equals_only_itself(right))
        {
            return Ok(self.equality(target, left, right));
        }
        let subject = self.operand(target, &call.left)?;
        let inexact = || target.unsupported(&format!("this use of `{builtin}`"));
        Ok(match builtin {
            Builtin::NodeType => match NodeType::of(&call.right) {
                Some(NodeType::Literal) => is_literal(&subject),
                Some(NodeType::Resource) => has_suffix(&subject, &[IRI, BLANK], true),
                Some(NodeType::AnonymousResource) => has_suffix(&subject, &[BLANK], true),
                Some(NodeType::NonAnonymousResource) => has_suffix(&subject, &[IRI], true),
                Some(NodeType::Container) | None => return Err(inexact()),
            },
            Builtin::DataType | Builtin::Language | Builtin::StringValue => {
                accessor(builtin, &subject).and_then(|(conditions, result)| {
                    Some([conditions, self.unify(target, call.right.arg()?, result)?].concat())
                })
            }
            Builtin::Like | Builtin::Ilike | Builtin::Regex => {
                let pattern = self.operand(target, &call.right)?;
                let Some((has_text, is_pattern)) = has_text(&subject).zip(is_literal(&pattern))
                else {
                    return Ok(None);
                };
                let matches =
                    target.dialect.matches(&subject.text, builtin, &pattern).ok_or_else(inexact)?;
                Some([has_text, is_pattern, vec![matches]].concat())
            }
            _ => {
                let object = self.operand(target, &call.right)?;
                Some(vec![target.dialect.compare(&subject, builtin, &object).ok_or_else(inexact)?])
            }
        })
    }

    fn operand(&mut self, target: &Target<'_>, operand: &Operand) -> Result<SqlTerm> {
        match operand {
            Operand::Arg(Arg::Any) => Err(target.unsupported("an unsafe query")),
            Operand::Arg(arg) => Ok(self.as_term(target, &self.value(arg).unwrap_or(Value::NULL))),
            Operand::Arithmetic(..) if operand.args().len() > MAX_OPERANDS => {
                Err(target.unsupported("such long arithmetic"))
            }
            Operand::Arithmetic(operator, left, right) => {
                let (left, right) = (self.operand(target, left)?, self.operand(target, right)?);
                target
                    .dialect
                    .calculate(&left, *operator, &right)
                    .ok_or_else(|| target.unsupported("arithmetic"))
            }
        }
    }
}

/// Whether `=` holds between `value` and the same term alone, so that an index can find it.
fn equals_only_itself(value: &Value) -> bool {
    match &value.form {
        Form::Constant(constant) => TypedValue::of(constant.term()).is_some_and(|typed| {
            use Kind::{Blank, Boolean, Iri, Other, String, Tagged};
            matches!(typed.kind, Blank | Iri | Boolean | String | Tagged | Other)
        }),
        Form::Template(template) => matches!(template.suffix.as_str(), IRI | BLANK),
        _ => false,
    }
}

/// The conditions under which `builtin` has a result for `term`, and that result.
pub(super) fn accessor(builtin: Builtin, term: &SqlTerm) -> Option<(Conditions, Value)> {
    let suffix = &term.suffix;
    let fixed = |text: &str, suffix| Value::constant(Constant::from_parts(text, suffix));
    Some(match (builtin, term.fixed_suffix()) {
        (Builtin::Language, Some(suffix)) => (Vec::new(), fixed(suffix.strip_prefix('@')?, STRING)),
        (Builtin::Language, None) => (
            vec![format!("{suffix} LIKE '@%'")],
            Value::text(format!("SUBSTR({suffix}, 2)"), STRING),
        ),
        (Builtin::DataType, Some(suffix)) => {
            let datatype = match Constant::from_parts("", suffix).term().decode() {
                qel_model::oxrdf::TermRef::Literal(literal) => {
                    fixed(literal.datatype().as_str(), IRI)
                }
                _ => return None,
            };
            (Vec::new(), datatype)
        }
        (Builtin::DataType, None) => {
            let [tagged, untagged] =
                [rdf::LANG_STRING, xsd::STRING].map(|iri| parameter(iri.as_str()));
            let datatype = format!(
                "CASE SUBSTR({suffix}, 1, 1) WHEN '^' THEN REPLACE(SUBSTR({suffix}, 4), '>', '') WHEN '@' THEN {tagged} ELSE {untagged} END"
            );
            (is_literal(term)?, Value::text(datatype, IRI))
        }
        _ => (has_text(term)?, Value::text(term.text.clone(), STRING)),
    })
}

pub(super) fn is_literal(term: &SqlTerm) -> Option<Conditions> {
    has_suffix(term, &[IRI, BLANK], false)
}

fn has_text(term: &SqlTerm) -> Option<Conditions> {
    has_suffix(term, &[BLANK], false)
}

/// The conditions under which the term's suffix is among `suffixes` or, unless `wanted`, is not.
pub(super) fn has_suffix(
    term: &SqlTerm,
    suffixes: &[&'static str],
    wanted: bool,
) -> Option<Conditions> {
    if let Some(suffix) = term.fixed_suffix() {
        return (suffixes.contains(&suffix) == wanted).then(Vec::new);
    }
    let operator = if wanted { "IN" } else { "NOT IN" };
    Some(vec![format!("{} {operator} ('{}')", term.suffix, suffixes.join("', '"))])
}
