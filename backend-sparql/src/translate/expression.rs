//! Conditions, which came from SPARQL or RDQL, as filters.

use qel_backend::Result;
use qel_model::{Expression, Function};

use super::scope::{Node, Scope};
use super::{Translator, decline};

impl Translator<'_> {
    /// The filter for `condition`, to which a variable that is not bound yet stays unbound.
    pub(super) fn condition(&mut self, condition: &Expression, scope: &Scope) -> Result<String> {
        let text = self.expression(condition, scope)?;
        Ok(if scope.negated { format!("COALESCE(!(!({text})), false)") } else { text })
    }

    /// Operators get their parentheses always, so that no precedence has to be known.
    fn expression(&mut self, expression: &Expression, scope: &Scope) -> Result<String> {
        let (function, args) = match expression {
            Expression::Call(function, args) => (function, args),
            Expression::Term(term) => {
                return self
                    .terms
                    .exact_spellings(term)
                    .into_iter()
                    .next()
                    .map_or_else(|| decline("this constant in a condition"), Ok);
            }
            Expression::Variable(variable) => {
                return match scope.nodes.get(variable) {
                    Some(Node::Term(term)) => {
                        self.expression(&Expression::Term(term.clone()), scope)
                    }
                    Some(Node::Variable(name)) if scope.bound.contains(name) => Ok(name.clone()),
                    _ => Ok(self.fresh("unbound")),
                };
            }
        };
        let args: Vec<_> =
            args.iter().map(|arg| self.expression(arg, scope)).collect::<Result<_>>()?;
        let keyword = match function {
            Function::Iri(iri) => return Ok(format!("{iri}({})", args.join(", "))),
            Function::Keyword(keyword) => &**keyword,
        };
        Ok(match (keyword, &args[..]) {
            ("BOUND", [constant]) if !constant.starts_with('?') => "(1 = 1)".to_owned(),
            ("IN", [needle, list @ ..]) => format!("({needle} IN ({}))", list.join(", ")),
            _ if keyword.starts_with(char::is_alphabetic) => {
                format!("{keyword}({})", args.join(", "))
            }
            (_, [operand]) => format!("({keyword}({operand}))"),
            _ => format!("({})", args.join(&format!(" {keyword} "))),
        })
    }
}
