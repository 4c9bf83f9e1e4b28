//! The arguments that a built-in can never fit.

use std::collections::HashSet;

use qel_model::oxrdf::Term;
use qel_model::{Arg, Builtin, BuiltinCall, Diagnostic, NodeType};

/// `regexes` are those that have been checked already.
pub(super) fn check<'a>(
    call: &'a BuiltinCall,
    regexes: &mut HashSet<&'a str>,
) -> Result<(), Diagnostic> {
    let builtin = call.builtin;
    let error = |message: String| Diagnostic::new(message, &call.span);
    if !builtin.is_comparison() && (call.left.arg().is_none() || call.right.arg().is_none()) {
        return Err(
            error(format!("`{builtin}` takes no arithmetic")).with_hint("only comparisons do")
        );
    }
    let mut inputs = call.left.args();
    if !builtin.may_bind() {
        inputs.extend(call.right.args());
    }
    if inputs.contains(&&Arg::Any) {
        return Err(error(format!("`_` is unbound, so it cannot be an input of `{builtin}`")));
    }
    match (builtin, call.right.arg().and_then(Arg::term)) {
        (Builtin::NodeType, _) if NodeType::of(&call.right).is_none() => {
            let kinds = NodeType::ALL.map(|kind| format!("qel:{}", kind.name())).join(", ");
            Err(error(format!("the second argument of `{builtin}` is not a node type"))
                .with_hint(format!("use one of {kinds}")))
        }
        (Builtin::Regex, Some(Term::Literal(pattern))) if regexes.insert(pattern.value()) => {
            regex_syntax::parse(pattern.value()).map(drop).map_err(|cause| {
                let cause = cause.to_string();
                let reason = cause.rsplit("error: ").next().unwrap_or_default();
                error(format!("this is not a regular expression: {reason}"))
            })
        }
        _ => Ok(()),
    }
}
