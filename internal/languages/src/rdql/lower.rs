//! From the written query to the model.
//!
//! Each pattern becomes an atom. A bare number matches by value, so it needs a variable and a test:
//!
//! ```text
//! SELECT ?t WHERE (?b, dc:title, ?t), (?b, dc:date, 1981)
//!
//! ?(t) :- dc:title(b, t), dc:date(b, v), v = 1981 .
//! ```

use qel_model::oxrdf::{self, NamedNode};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Column, Diagnostic, Goal, Literal, Output, Predicate,
    Prefixes, Query, Variable, closest,
};

use super::constraints::Constraints;
use super::tree::{Pattern, Select, Uri, Value};
use crate::growth::Growth;
use crate::portable;
use crate::scan::Result;

pub(super) fn query(select: Select, prefixes: Prefixes) -> Result<Query> {
    let mut names = Names { prefixes, bound: Vec::new(), invented: 0, growth: Growth::default() };
    let mut body = Vec::new();
    for pattern in &select.patterns {
        body.extend(names.pattern(pattern)?);
    }
    let mut columns: Vec<Column> = Vec::new();
    for variable in select.variables.unwrap_or_else(|| names.bound.clone()) {
        let name = variable.name().to_owned();
        if columns.iter().all(|column| column.name != name) {
            let is_bound = names.bound.contains(&variable);
            columns.push(Column {
                name,
                value: if is_bound { variable.into() } else { Output::Null },
            });
        }
    }
    let (tests, rules) = Constraints::lower(&select.constraints, &body, &mut names)?;
    body.extend(tests);

    let mut goal = Goal::new(columns, body);
    (goal.keep_duplicates, goal.span) = (true, select.span);
    let mut query = Query::new(rules, goal);
    (query.prefixes, query.documents) = (names.prefixes, select.documents);
    // Not every source can keep duplicates, so the goal asks for that only if there can be any.
    query.goal.keep_duplicates = portable::keeps_duplicates(&query);
    Ok(query)
}

/// What the query's prefixes and variables stand for.
pub(super) struct Names {
    prefixes: Prefixes,
    /// The variables of the patterns, in order of first appearance.
    bound: Vec<Variable>,
    invented: usize,
    pub(super) growth: Growth,
}

impl Names {
    /// A new variable, whose name cannot clash with a written one.
    pub(super) fn fresh_variable(&mut self) -> Variable {
        self.invented += 1;
        Variable::new(format!("Value {}", self.invented))
    }

    /// The variable or the term that `value` is. Null is none.
    pub(super) fn arg(&self, value: &Value) -> Result<Option<Arg>> {
        Ok(Some(match value {
            Value::Variable(variable) if self.bound.contains(variable) => variable.clone().into(),
            Value::Variable(variable) => return Err(self.unbound(variable)),
            Value::Uri(uri) => self.iri(uri)?.into(),
            Value::Text(literal) | Value::Number(literal) => literal.clone().into(),
            Value::Typed(text, datatype) => {
                oxrdf::Literal::new_typed_literal(text, self.iri(datatype)?).into()
            }
            Value::Boolean(value) => oxrdf::Literal::from(*value).into(),
            Value::Null => return Ok(None),
        }))
    }

    /// A bare number matches by value and a bare boolean by its text, so each needs a test as well.
    fn pattern(&mut self, pattern: &Pattern) -> Result<Vec<Literal>> {
        let (mut args, mut test) = (Vec::new(), None);
        for value in &pattern.values {
            if let Value::Variable(variable) = value
                && !self.bound.contains(variable)
            {
                self.bound.push(variable.clone());
            }
            let (builtin, wanted) = match (value, self.arg(value)?) {
                (Value::Number(number), _) => (Builtin::Equals, number.clone()),
                (Value::Boolean(value), _) => (Builtin::StringValue, value.to_string().into()),
                (_, arg) => {
                    test = arg.is_none().then(|| Literal::Not(Vec::new()));
                    args.push(arg.unwrap_or(Arg::Any));
                    continue;
                }
            };
            let object = self.fresh_variable();
            args.push(object.clone().into());
            test = Some(BuiltinCall::new(builtin, object, wanted).at(pattern.span.clone()).into());
        }
        let atom = Atom::new(Predicate::Triple, args).at(pattern.span.clone());
        Ok([atom.into()].into_iter().chain(test).collect())
    }

    fn iri(&self, uri: &Uri) -> Result<NamedNode> {
        let error = |message: String| Diagnostic::new(message, &uri.span);
        let Some((prefix, local)) = uri.text.split_once(':') else {
            return Err(error("this URI is relative".to_owned()).with_hint("write it in full"));
        };
        let text = match self.prefixes.get(prefix) {
            Some(namespace) => {
                self.growth.add(namespace.len(), &uri.span)?;
                [namespace, local].concat()
            }
            None if uri.is_quoted => uri.text.clone(),
            None => {
                let hint = match closest(prefix, self.prefixes.iter().map(|(name, _)| name)) {
                    Some(near) => format!("did you mean `{near}:`?"),
                    None => format!("end the query with `USING {prefix} FOR <...>`"),
                };
                return Err(error(format!("unknown prefix `{prefix}:`")).with_hint(hint));
            }
        };
        NamedNode::new(text).map_err(|cause| error(format!("this is not a URI: {cause}")))
    }

    fn unbound(&self, variable: &Variable) -> Diagnostic {
        let error = Diagnostic::new(format!("`?{variable}` is in no pattern"), variable.span());
        match closest(variable.name(), self.bound.iter().map(Variable::name)) {
            _ if variable.name().contains('-') => {
                error.with_hint("a name may hold `-`: to subtract, put a space before it")
            }
            Some(near) => error.with_hint(format!("did you mean `?{near}`?")),
            None => error,
        }
    }
}
