//! Filters and expressions.

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, Term};
use qel_model::value::Number;
use qel_model::{Builtin, BuiltinCall, Expression, Function, Literal, NodeType, Variable, vocab};
use spargebra::algebra::{Expression as Sparql, GraphPattern};

use super::Lowerer;
use super::block::Block;

/// The functions whose value does not follow from their arguments alone.
const IMPURE: [&str; 6] = ["BNODE", "IRI", "NOW", "RAND", "STRUUID", "UUID"];

/// The deepest expression that goes into the model, whose users recurse on ordinary stacks.
const DEEPEST: usize = 32;

impl Lowerer<'_> {
    pub(super) fn filter(&mut self, mut block: Block, condition: &Sparql) -> Option<Block> {
        match condition {
            Sparql::And(first, second) => {
                let block = self.filter(block, first)?;
                return self.filter(block, second);
            }
            Sparql::Exists(pattern) => {
                let holds = self.exists(&mut block, pattern)?;
                block.body.push(holds.into());
            }
            Sparql::Not(negated) if let Sparql::Exists(pattern) = &**negated => {
                let holds = self.exists(&mut block, pattern)?;
                block.body.push(Literal::Not(vec![holds.into()]));
            }
            _ => {
                let condition = self.expression(condition, &block)?;
                let is_certain = |call: &BuiltinCall| {
                    call.variables().iter().all(|variable| {
                        block
                            .bindings
                            .values()
                            .any(|binding| binding.certain && binding.variable == **variable)
                    })
                };
                let implied = implied(&condition).filter(|(call, _)| is_certain(call));
                let is_covered = implied.as_ref().is_some_and(|(_, is_exact)| *is_exact);
                block.body.extend(implied.map(|(call, _)| call.into()));
                block.body.extend((!is_covered).then_some(Literal::Condition(condition)));
            }
        }
        Some(block)
    }

    /// `expression` over the variables of `block`. Any other variable is unbound.
    pub(super) fn expression(&mut self, expression: &Sparql, block: &Block) -> Option<Expression> {
        let mut expression = Expression::from_sparql(expression)?;
        self.resolve(&mut expression, block, 0)?;
        Some(expression)
    }

    fn resolve(&mut self, expression: &mut Expression, block: &Block, depth: usize) -> Option<()> {
        match expression {
            Expression::Term(_) => {}
            Expression::Variable(variable) => {
                let name = variable.name().to_owned();
                *variable = block
                    .bindings
                    .get(&name)
                    .map_or_else(|| self.variable("unbound"), |binding| binding.variable.clone());
                self.free.extend((!block.is_certain(&name)).then_some(name));
            }
            Expression::Call(function, args) => {
                let is_pure = match function {
                    Function::Keyword(keyword) => !IMPURE.contains(&&**keyword),
                    Function::Iri(iri) => iri.as_str().starts_with(vocab::XSD),
                };
                (is_pure && depth < DEEPEST).then_some(())?;
                args.iter_mut().try_for_each(|arg| self.resolve(arg, block, depth + 1))?;
            }
        }
        Some(())
    }
}

/// A built-in that holds wherever `condition` does, and whether it holds nowhere else.
///
/// Stores can take a built-in, and the engine runs one far faster than an expression.
fn implied(condition: &Expression) -> Option<(BuiltinCall, bool)> {
    let (keyword, args) = call(condition)?;
    let test = |builtin, variable: &Variable, constant: Term, is_exact| {
        Some((BuiltinCall::new(builtin, variable.clone(), constant), is_exact))
    };
    match (keyword, args) {
        ("ISIRI" | "ISBLANK" | "ISLITERAL", [Expression::Variable(variable)]) => {
            let kind = match keyword {
                "ISIRI" => NodeType::NonAnonymousResource,
                "ISBLANK" => NodeType::AnonymousResource,
                _ => NodeType::Literal,
            };
            test(Builtin::NodeType, variable, kind.iri().into(), true)
        }
        ("CONTAINS" | "STRSTARTS" | "STRENDS" | "REGEX", [subject, pattern, flags @ ..]) => {
            // The built-ins take the text of any literal or IRI, as `STR` does.
            let (variable, is_exact) = match (subject, call(subject)) {
                (Expression::Variable(variable), _) => (variable, false),
                (_, Some(("STR", [Expression::Variable(variable)]))) => (variable, true),
                _ => return None,
            };
            let (builtin, pattern) = text_pattern(keyword, plain_text(pattern)?, flags)?;
            test(builtin, variable, oxrdf::Literal::from(pattern).into(), is_exact)
        }
        ("=", [tag, wanted])
            if let Some(("LANG", [Expression::Variable(variable)])) = call(tag) =>
        {
            test(
                Builtin::Language,
                variable,
                oxrdf::Literal::from(plain_text(wanted).filter(|tag| !tag.is_empty())?).into(),
                true,
            )
        }
        (_, [Expression::Variable(variable), Expression::Term(constant)]) => {
            let is_number = matches!(constant, Term::Literal(literal) if Number::from_literal(literal.as_ref()).is_some());
            let builtin = match keyword {
                "=" | "SAMETERM"
                    if is_number || constant.is_named_node() || plain_text(&args[1]).is_some() =>
                {
                    Builtin::Equals
                }
                "<" if is_number => Builtin::LessThan,
                ">" if is_number => Builtin::GreaterThan,
                "<=" if is_number => Builtin::LessOrEqual,
                ">=" if is_number => Builtin::GreaterOrEqual,
                _ => return None,
            };
            test(builtin, variable, constant.clone(), constant.is_named_node())
        }
        _ => None,
    }
}

fn text_pattern(keyword: &str, text: &str, flags: &[Expression]) -> Option<(Builtin, String)> {
    let escaped = text.replace('\\', r"\\").replace('%', r"\%");
    let regex = |pattern: String| {
        regex_syntax::parse(&pattern).is_ok().then_some((Builtin::Regex, pattern))
    };
    match (keyword, flags) {
        ("CONTAINS", _) => Some((Builtin::Like, format!("%{escaped}%"))),
        ("STRSTARTS", _) => Some((Builtin::Like, format!("{escaped}%"))),
        ("STRENDS", _) => Some((Builtin::Like, format!("%{escaped}"))),
        (_, []) => regex(text.to_owned()),
        (_, [flags]) => regex(format!(
            "(?{}){text}",
            plain_text(flags).filter(|flags| flags.chars().all(|flag| "ims".contains(flag)))?
        )),
        _ => None,
    }
}

fn call(expression: &Expression) -> Option<(&str, &[Expression])> {
    match expression {
        Expression::Call(Function::Keyword(keyword), args) => Some((keyword, args)),
        _ => None,
    }
}

fn plain_text(expression: &Expression) -> Option<&str> {
    match expression {
        Expression::Term(Term::Literal(literal)) if literal.datatype() == xsd::STRING => {
            Some(literal.value())
        }
        _ => None,
    }
}

/// The patterns of the `EXISTS` in `expression`.
pub(crate) fn nested_patterns(expression: &Sparql) -> Vec<&GraphPattern> {
    match expression {
        Sparql::Exists(pattern) => vec![pattern],
        _ => operands(expression).into_iter().flat_map(nested_patterns).collect(),
    }
}

/// The names of the variables anywhere in `expression`.
pub(super) fn mentioned(expression: &Sparql) -> Vec<String> {
    let mut found = variables(expression);
    for nested in nested_patterns(expression) {
        super::statements::walk(nested, &mut |pattern| {
            pattern.on_in_scope_variable(|variable| found.push(variable));
            found.extend(crate::split::expressions(pattern).into_iter().flat_map(variables));
        });
    }
    found.into_iter().map(|variable| variable.as_str().to_owned()).collect()
}

/// The variables of `expression` outside its `EXISTS`.
fn variables(expression: &Sparql) -> Vec<&oxrdf::Variable> {
    match expression {
        Sparql::Variable(variable) | Sparql::Bound(variable) => vec![variable],
        _ => operands(expression).into_iter().flat_map(variables).collect(),
    }
}

pub(crate) fn operands(expression: &Sparql) -> Vec<&Sparql> {
    use Sparql::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => Vec::new(),
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        Or(a, b)
        | And(a, b)
        | Equal(a, b)
        | SameTerm(a, b)
        | Greater(a, b)
        | GreaterOrEqual(a, b)
        | Less(a, b)
        | LessOrEqual(a, b)
        | Add(a, b)
        | Subtract(a, b)
        | Multiply(a, b)
        | Divide(a, b) => vec![a, b],
        If(a, b, c) => vec![a, b, c],
        In(needle, list) => std::iter::once(&**needle).chain(list).collect(),
        Coalesce(list) | FunctionCall(_, list) => list.iter().collect(),
    }
}
