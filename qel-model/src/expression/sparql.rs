//! Expressions to and from `spargebra`'s.

use oxrdf::Term;
use spargebra::algebra::{Expression as Sparql, Function as Builtin, GraphPattern};

use super::{Expression, Function};
use crate::Variable;

/// SPARQL's named functions. Each displays as its keyword.
const BUILTINS: [Builtin; 47] = {
    use Builtin::*;
    [
        Str,
        Lang,
        LangMatches,
        Datatype,
        Iri,
        BNode,
        Rand,
        Abs,
        Ceil,
        Floor,
        Round,
        Concat,
        SubStr,
        StrLen,
        Replace,
        UCase,
        LCase,
        EncodeForUri,
        Contains,
        StrStarts,
        StrEnds,
        StrBefore,
        StrAfter,
        Year,
        Month,
        Day,
        Hours,
        Minutes,
        Seconds,
        Timezone,
        Tz,
        Now,
        Uuid,
        StrUuid,
        Md5,
        Sha1,
        Sha256,
        Sha384,
        Sha512,
        StrLang,
        StrDt,
        IsIri,
        IsBlank,
        IsLiteral,
        IsNumeric,
        Regex,
        Adjust,
    ]
};

impl Expression {
    /// The same expression, or `None` if it holds an `EXISTS`.
    #[doc(hidden)]
    pub fn from_sparql(expression: &Sparql) -> Option<Self> {
        let mut has_exists = false;
        let converted = Self::from_sparql_with(expression, &mut |_| {
            has_exists = true;
            Self::keyword("COALESCE", [])
        });
        (!has_exists).then_some(converted)
    }

    /// The same expression, with what `exists` gives for the pattern of each `EXISTS`.
    #[doc(hidden)]
    pub fn from_sparql_with(
        expression: &Sparql,
        exists: &mut impl FnMut(&GraphPattern) -> Self,
    ) -> Self {
        let (keyword, args): (&str, Vec<&Sparql>) = match expression {
            Sparql::NamedNode(iri) => return Self::Term(iri.clone().into()),
            Sparql::Literal(literal) => return Self::Term(literal.clone().into()),
            Sparql::Variable(variable) => return Self::Variable(Variable::new(variable.as_str())),
            Sparql::Exists(pattern) => return exists(pattern),
            Sparql::FunctionCall(function, args) => {
                let function = match function {
                    Builtin::Custom(iri) => Function::Iri(iri.clone()),
                    builtin => Function::Keyword(builtin.to_string().to_uppercase().into()),
                };
                let args = args.iter().map(|arg| Self::from_sparql_with(arg, exists));
                return Self::Call(function, args.collect());
            }
            Sparql::Bound(variable) => {
                return Self::keyword("BOUND", [Self::Variable(Variable::new(variable.as_str()))]);
            }
            Sparql::Or(a, b) => ("||", vec![a, b]),
            Sparql::And(a, b) => ("&&", vec![a, b]),
            Sparql::Equal(a, b) => ("=", vec![a, b]),
            Sparql::SameTerm(a, b) => ("SAMETERM", vec![a, b]),
            Sparql::Greater(a, b) => (">", vec![a, b]),
            Sparql::GreaterOrEqual(a, b) => (">=", vec![a, b]),
            Sparql::Less(a, b) => ("<", vec![a, b]),
            Sparql::LessOrEqual(a, b) => ("<=", vec![a, b]),
            Sparql::Add(a, b) => ("+", vec![a, b]),
            Sparql::Subtract(a, b) => ("-", vec![a, b]),
            Sparql::Multiply(a, b) => ("*", vec![a, b]),
            Sparql::Divide(a, b) => ("/", vec![a, b]),
            Sparql::UnaryPlus(a) => ("+", vec![a]),
            Sparql::UnaryMinus(a) => ("-", vec![a]),
            Sparql::Not(a) => ("!", vec![a]),
            Sparql::If(a, b, c) => ("IF", vec![a, b, c]),
            Sparql::In(needle, list) => ("IN", std::iter::once(&**needle).chain(list).collect()),
            Sparql::Coalesce(list) => ("COALESCE", list.iter().collect()),
        };
        let is_comparison = matches!(keyword, "=" | "<" | "<=" | ">" | ">=" | "IN");
        let operand = |arg| match negative_number(arg).filter(|_| is_comparison) {
            Some(number) => Self::Term(number.into()),
            None => Self::from_sparql_with(arg, exists),
        };
        Self::keyword(keyword, args.into_iter().map(operand))
    }

    /// The same expression, with each variable as `rename` calls it.
    ///
    /// # Errors
    /// Names a function that SPARQL lacks, or a constant that it cannot spell.
    #[doc(hidden)]
    pub fn to_sparql(
        &self,
        rename: &mut impl FnMut(&Variable) -> oxrdf::Variable,
    ) -> Result<Sparql, String> {
        match self {
            Self::Variable(variable) => Ok(rename(variable).into()),
            Self::Term(Term::NamedNode(iri)) => Ok(iri.clone().into()),
            Self::Term(Term::Literal(literal)) => Ok(literal.clone().into()),
            Self::Term(_) => Err("a SPARQL expression cannot hold a blank node".to_owned()),
            Self::Call(function, args) => {
                let args: Vec<_> =
                    args.iter().map(|arg| arg.to_sparql(rename)).collect::<Result<_, _>>()?;
                match function {
                    Function::Iri(iri) => {
                        Ok(Sparql::FunctionCall(Builtin::Custom(iri.clone()), args))
                    }
                    Function::Keyword(keyword) => {
                        let count = args.len();
                        call(keyword, args).ok_or_else(|| {
                            format!("SPARQL has no `{keyword}` of {count} arguments")
                        })
                    }
                }
            }
        }
    }
}

/// The parser reads `-5` as a call of `-`, which a store that only compares would decline.
fn negative_number(expression: &Sparql) -> Option<oxrdf::Literal> {
    use oxrdf::vocab::xsd;
    let Sparql::UnaryMinus(operand) = expression else { return None };
    let Sparql::Literal(literal) = &**operand else { return None };
    let (text, datatype) = (literal.value(), literal.datatype());
    // Longer digits could overflow with one sign and not with the other.
    let is_unsigned = text.starts_with(|first: char| first.is_ascii_digit()) && text.len() <= 18;
    let is_number = matches!(datatype, xsd::INTEGER | xsd::DECIMAL | xsd::DOUBLE);
    (is_unsigned && is_number && crate::value::Number::from_literal(literal.as_ref()).is_some())
        .then(|| oxrdf::Literal::new_typed_literal(format!("-{text}"), datatype))
}

fn call(keyword: &str, mut args: Vec<Sparql>) -> Option<Sparql> {
    if let Some(builtin) =
        BUILTINS.into_iter().find(|builtin| builtin.to_string().eq_ignore_ascii_case(keyword))
    {
        return arity(&builtin)
            .contains(&args.len())
            .then_some(Sparql::FunctionCall(builtin, args));
    }
    if matches!(keyword, "||" | "&&") && args.len() > 2 {
        // Halves, so that a long list makes a shallow tree.
        let second = args.split_off(args.len() / 2);
        let half =
            |mut args: Vec<_>| if args.len() == 1 { args.pop() } else { call(keyword, args) };
        args = vec![half(args)?, half(second)?];
    }
    let binary = match (keyword, &args[..]) {
        ("COALESCE", _) => return Some(Sparql::Coalesce(args)),
        ("IN", [_, ..]) => return Some(Sparql::In(Box::new(args.remove(0)), args)),
        ("BOUND", [Sparql::Variable(variable)]) => return Some(Sparql::Bound(variable.clone())),
        ("IF", _) => return boxed(args).map(|[a, b, c]| Sparql::If(a, b, c)),
        ("!", _) => return boxed(args).map(|[a]| Sparql::Not(a)),
        ("+", [_]) => return boxed(args).map(|[a]| Sparql::UnaryPlus(a)),
        ("-", [_]) => return boxed(args).map(|[a]| Sparql::UnaryMinus(a)),
        ("||", _) => Sparql::Or,
        ("&&", _) => Sparql::And,
        ("=", _) => Sparql::Equal,
        ("SAMETERM", _) => Sparql::SameTerm,
        (">", _) => Sparql::Greater,
        (">=", _) => Sparql::GreaterOrEqual,
        ("<", _) => Sparql::Less,
        ("<=", _) => Sparql::LessOrEqual,
        ("+", _) => Sparql::Add,
        ("-", _) => Sparql::Subtract,
        ("*", _) => Sparql::Multiply,
        ("/", _) => Sparql::Divide,
        _ => return None,
    };
    boxed(args).map(|[a, b]| binary(a, b))
}

fn boxed<const N: usize>(args: Vec<Sparql>) -> Option<[Box<Sparql>; N]> {
    Some(<[Sparql; N]>::try_from(args).ok()?.map(Box::new))
}

/// `spareval` trusts the parser to have counted the arguments, and these did not come from one.
fn arity(builtin: &Builtin) -> std::ops::RangeInclusive<usize> {
    use Builtin::*;
    match builtin {
        Rand | Now | Uuid | StrUuid => 0..=0,
        BNode => 0..=1,
        Concat => 0..=usize::MAX,
        LangMatches | Contains | StrStarts | StrEnds | StrBefore | StrAfter | StrLang | StrDt
        | Adjust => 2..=2,
        SubStr | Regex => 2..=3,
        Replace => 3..=4,
        _ => 1..=1,
    }
}
