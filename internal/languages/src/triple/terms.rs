//! Names, resources and literals, and the variables that a clause has declared.

use qel_model::oxrdf::{self, NamedNode, Term};
use qel_model::{Arg, Diagnostic, Limit, Span, Variable, closest};

use crate::scan::{Result, Scanner, is_name, is_name_char, number_at};

pub(super) const KEYWORDS: [&str; 5] = ["FORALL", "EXISTS", "AND", "OR", "NOT"];

/// The variables in scope, innermost last: each as it is written, and its name in the model.
pub(super) type Scope<'a> = Vec<(&'a str, Variable)>;

/// The letters, digits and underscores that are next.
pub(super) fn peek_word<'a>(scanner: &Scanner<'a>) -> &'a str {
    let rest = scanner.rest();
    &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())]
}

pub(super) fn eat_keyword(scanner: &mut Scanner<'_>, keyword: &str) -> bool {
    peek_word(scanner) == keyword && !sees_prefix(scanner) && scanner.eat(keyword)
}

/// The name that is next, unless it is a keyword or a prefix.
pub(super) fn name<'a>(scanner: &mut Scanner<'a>) -> Option<&'a str> {
    let word = peek_word(scanner);
    (is_name(word) && !KEYWORDS.contains(&word) && !sees_prefix(scanner) && scanner.eat(word))
        .then_some(word)
}

/// Reads the `X, Y` after a quantifier.
pub(super) fn declared<'a>(scanner: &mut Scanner<'a>) -> Result<Scope<'a>> {
    let mut variables = Scope::new();
    while variables.is_empty() || scanner.eat(",") {
        let start = scanner.mark();
        let name = name(scanner).ok_or_else(|| scanner.expected("a variable's name"))?;
        scanner.check(Limit::Clause, variables.len())?;
        variables.push((name, Variable::new(name).at(scanner.span_from(start))));
    }
    Ok(variables)
}

pub(super) fn term(scanner: &mut Scanner<'_>, scope: &Scope<'_>) -> Result<Arg> {
    let start = scanner.mark();
    let arg = if let Some(iri) = prefixed_name(scanner)? {
        iri.into()
    } else if let Some(text) = scanner.lenient_string()? {
        oxrdf::Literal::from(text).into()
    } else if let Some((text, datatype)) = number_at(scanner.rest()) {
        scanner.advance(text.len());
        oxrdf::Literal::new_typed_literal(text, datatype).into()
    } else if let Some(name) = name(scanner) {
        if scanner.sees("(") {
            return Err(beyond_horn("functional terms", &scanner.span_from(start)));
        }
        scanner.count_expansion(scanner.prefixes.get(name).map_or(0, str::len))?;
        symbol(scanner, scope, name, scanner.span_from(start))?
    } else {
        return Err(scanner.expected("a variable, a resource or a literal"));
    };
    Ok(arg)
}

/// A term where no literal can stand, so that a string is an IRI.
pub(super) fn resource(scanner: &mut Scanner<'_>, scope: &Scope<'_>) -> Result<Arg> {
    let start = scanner.mark();
    match term(scanner, scope)? {
        Arg::Term(Term::Literal(text)) => Ok(iri(text.value(), &scanner.span_from(start))?.into()),
        arg => Ok(arg),
    }
}

/// `prefix:local` or `prefix:'local'`, if one is next.
pub(super) fn prefixed_name(scanner: &mut Scanner<'_>) -> Result<Option<NamedNode>> {
    if !sees_prefix(scanner) {
        return Ok(None);
    }
    let (start, prefix) = (scanner.mark(), peek_word(scanner));
    let Some(namespace) = scanner.prefixes.get(prefix).map(str::to_owned) else {
        let hint = match closest(prefix, scanner.prefixes.iter().map(|(name, _)| name)) {
            Some(near) => format!("did you mean `{near}:`?"),
            None => format!("declare it: `{prefix} := 'http://...'.`"),
        };
        return Err(scanner.error(format!("unknown namespace `{prefix}`")).with_hint(hint));
    };
    scanner.count_expansion(namespace.len())?;
    scanner.advance(prefix.len() + 1);
    let local = match (scanner.lenient_string()?, peek_word(scanner)) {
        (Some(quoted), _) => quoted,
        (None, "") => return Err(scanner.expected("a local name")),
        (None, word) => {
            scanner.advance(word.len());
            word.to_owned()
        }
    };
    iri(&(namespace + &local), &scanner.span_from(start)).map(Some)
}

pub(super) fn beyond_horn(what: &str, span: &Span) -> Diagnostic {
    Diagnostic::new(format!("{what} are not in the subset of TRIPLE that is supported"), span)
}

fn sees_prefix(scanner: &Scanner<'_>) -> bool {
    let word = peek_word(scanner);
    let after = &scanner.rest()[word.len()..];
    is_name(word) && after.starts_with(':') && !after.starts_with(":=") && !after.starts_with(":-")
}

/// A declared variable, a boolean, or the abbreviation of a whole IRI.
fn symbol(scanner: &Scanner<'_>, scope: &Scope<'_>, name: &str, span: Span) -> Result<Arg> {
    if let Some((_, variable)) = scope.iter().rfind(|(written, _)| *written == name) {
        return Ok(variable.clone().at(span).into());
    }
    match (name.parse::<bool>(), scanner.prefixes.get(name)) {
        (Ok(boolean), _) => Ok(oxrdf::Literal::from(boolean).into()),
        (_, Some(abbreviated)) => Ok(iri(abbreviated, &span)?.into()),
        _ => Err(Diagnostic::new(format!("`{name}` is not declared"), &span).with_hint(format!(
            "name a variable after `FORALL` or `EXISTS`, or write '{name}' or prefix:{name}"
        ))),
    }
}

fn iri(text: &str, span: &Span) -> Result<NamedNode> {
    NamedNode::new(text)
        .map_err(|cause| Diagnostic::new(format!("this is not an IRI: {cause}"), span))
}
