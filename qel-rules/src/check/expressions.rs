//! The functions of expressions, which another peer may send without any parser having read them.

use qel_model::{Diagnostic, Expression, Function, Span};

const OPERATORS: [&str; 12] = ["||", "&&", "!", "=", "<", "<=", ">", ">=", "+", "-", "*", "/"];

/// Translators copy a keyword into their text, so it must be one word or one operator.
pub(super) fn check(expression: &Expression, span: &Span) -> Result<(), Diagnostic> {
    let Expression::Call(function, args) = expression else { return Ok(()) };
    if let Function::Keyword(keyword) = function
        && !is_word(keyword)
        && !OPERATORS.contains(&&**keyword)
    {
        return Err(Diagnostic::new(format!("{keyword:?} is not the name of a function"), span));
    }
    args.iter().try_for_each(|arg| check(arg, span))
}

fn is_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_uppercase())
        && text.chars().all(|c| matches!(c, 'A'..='Z' | '0'..='9' | '_'))
}
