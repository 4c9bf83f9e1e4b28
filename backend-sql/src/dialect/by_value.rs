//! QEL's comparisons, order and sums in standard SQL.
//!
//! They work on a term's kind and value, not on its text. The dictionary stores both, a typed column
//! has them, and for a constant they are computed here. `X < 5`, for a row `k` of the dictionary, is about:
//!
//! ```sql
//! CASE WHEN k.kind = 33 THEN k.approximate < 5.0   -- a double
//!      WHEN k.kind IN (30, 31) THEN k.exact < 5    -- an integer or a decimal
//! END
//! ```
//!
//! Arms that the possible kinds rule out are left out, so on an integer column it is `t.pages < 5`.

use qel_model::Builtin;
use qel_model::oxrdf::vocab::xsd;

use super::Kind::{
    Blank, Boolean, Date, DateTime, Decimal, Double, Float, Integer, Iri, Numeral, Other, Tagged,
};
use super::standard::decimal_text;
use super::{Dialect, Domain, Kind, SqlTerm, SqlType, TermInfo, TypedValue};
use crate::parameter;
use crate::parameters::integer;
use crate::term::{BLANK, IRI, STRING, is_untyped, typed_suffix};

const EXACT: &[Kind] = &[Integer, Decimal];
const NUMBERS: &[Kind] = &[Integer, Decimal, Float, Double];
const NUMERIC: &[Kind] = &[Integer, Decimal, Float, Double, Numeral];
const STRINGS: &[Kind] = &[Kind::String, Numeral, Tagged];
const UNTYPED: &[Kind] = &[Blank, Iri, Kind::String, Numeral, Tagged];
const ORDERED_BY_VALUE: &[Kind] = &[Integer, Decimal, DateTime, Date, Boolean];

pub(super) fn compare<D: Dialect + ?Sized>(
    dialect: &D,
    left: &SqlTerm,
    builtin: Builtin,
    right: &SqlTerm,
) -> Option<String> {
    let (a, b) = (SqlValue::of(dialect, left)?, SqlValue::of(dialect, right)?);
    let (operator, strict) = match builtin {
        Builtin::LessThan => ("<", Some("<")),
        Builtin::LessOrEqual => ("<=", Some("<")),
        Builtin::GreaterThan => (">", Some(">")),
        Builtin::GreaterOrEqual => (">=", Some(">")),
        _ => ("=", None),
    };
    let mut case = Case::default();
    let mut when = |one: &[Kind], other: &[Kind], test: String| {
        let both = |x, y| Some([a.is(x)?, b.is(y)?].concat());
        case.when(both(one, other), &test);
        if one != other {
            case.when(both(other, one), &test);
        }
    };
    let exact = |operator| format!("{} {operator} {}", a.exact, b.exact);
    when(&[Double], NUMERIC, format!("{} {operator} {}", a.double(), b.double()));
    when(&[Float], NUMERIC, format!("{} {operator} {}", a.float(&b), b.float(&a)));
    when(EXACT, EXACT, exact(operator));
    when(EXACT, &[Numeral], exact(operator));
    when(&[Date], &[Date], exact(operator));
    when(&[DateTime], &[DateTime], exact(operator));
    if let Some(strict) = strict {
        let [x, y] = [left, right].map(|term| dialect.by_code_point(&term.text));
        when(&[Numeral], &[Numeral], exact(strict));
        when(STRINGS, STRINGS, format!("{x} {strict} {y}"));
    }
    let same = format!("{} = {} AND {} = {}", left.text, right.text, left.suffix, right.suffix);
    let equals_itself =
        [&a, &b].iter().any(|side| side.is(&[Integer, Decimal, Date, DateTime]) == Some(vec![]));
    Some(match (case.finish(), strict != Some(operator) && !equals_itself) {
        (Some(by_value), true) => format!("({same} OR {by_value})"),
        (Some(by_value), false) => by_value,
        (None, true) => same,
        (None, false) => "FALSE".to_owned(),
    })
}

pub(super) fn sort_keys<D: Dialect + ?Sized>(dialect: &D, term: &SqlTerm) -> Option<Vec<String>> {
    let value = SqlValue::of(dialect, term)?;
    let keys = [
        (value.kinds.len() > 1).then(|| format!("{} / 10", value.kind)),
        value.only(NUMBERS, &value.approximate),
        value.only(ORDERED_BY_VALUE, &value.exact),
        Some(dialect.by_code_point(&term.text)),
        term.fixed_suffix().is_none().then(|| dialect.by_code_point(&term.suffix)),
    ];
    Some(keys.into_iter().flatten().collect())
}

pub(super) fn sum(term: &SqlTerm) -> Option<SqlTerm> {
    let sums = Sums::of(term)?;
    let float = format!("CAST({} AS REAL)", sums.approximate);
    Some(sums.result(Integer, &format!("COALESCE({}, 0)", sums.exact), &float, &sums.approximate))
}

pub(super) fn average(term: &SqlTerm) -> Option<SqlTerm> {
    let sums = Sums::of(term)?;
    let Sums { exact, approximate, count, .. } = &sums;
    // An exact quotient is cut after 18 digits.
    let scaled = format!("{exact} * 1E18");
    let exact = format!("({scaled} - MOD({scaled}, {count})) / {count} * 1E-18");
    let float = format!("CAST(CAST({approximate} AS REAL) / {count} AS REAL)");
    Some(sums.result(Decimal, &exact, &float, &format!("{approximate} / {count}")))
}

/// A term's [`TypedValue`], as expressions.
struct SqlValue {
    /// The kinds that it may have.
    kinds: Vec<Kind>,
    kind: String,
    exact: String,
    approximate: String,
    /// The nearest float, where that needs no guard against overflow.
    float: Option<String>,
}

impl SqlValue {
    fn of<D: Dialect + ?Sized>(dialect: &D, term: &SqlTerm) -> Option<Self> {
        Some(match &term.known {
            TermInfo::Constant(constant) => Self::of_constant(TypedValue::of(constant.term())?),
            TermInfo::Row(row) => Self::new(
                &[UNTYPED, NUMBERS, &[DateTime, Date, Boolean, Other]].concat(),
                format!("{row}.kind"),
                format!("{row}.exact"),
                format!("{row}.approximate"),
            ),
            TermInfo::Column { value, sql_type, .. } => Self::of_column(value, *sql_type)?,
            TermInfo::Suffix(suffix) if is_untyped(suffix) => Self::of_untyped(dialect, term),
            TermInfo::Domain(Domain::Untyped) => Self::of_untyped(dialect, term),
            TermInfo::Domain(Domain::Numbers) => Self::of_number(term),
            TermInfo::Suffix(_) | TermInfo::Domain(Domain::Any) => return None,
        })
    }

    fn new(kinds: &[Kind], kind: String, exact: String, approximate: String) -> Self {
        Self { kinds: kinds.to_vec(), kind, exact, approximate, float: None }
    }

    fn fixed(kind: Kind, exact: String, approximate: String) -> Self {
        Self::new(&[kind], (kind as u8).to_string(), exact, approximate)
    }

    fn of_constant(typed: TypedValue) -> Self {
        let exact = typed.exact.map(|digits| match digits.parse() {
            Ok(small) => integer(small),
            Err(_) => format!("CAST({} AS NUMERIC)", parameter(&digits)),
        });
        let double =
            |value: f64| format!("CAST({} AS DOUBLE PRECISION)", parameter(&format!("{value:?}")));
        let value = typed.approximate.unwrap_or_default();
        Self {
            float: Some(double(f64::from(value as f32))),
            ..Self::fixed(typed.kind, exact.unwrap_or_default(), double(value))
        }
    }

    fn of_column(value: &str, sql_type: SqlType) -> Option<Self> {
        // PostgreSQL has values that XSD lacks, such as infinite dates. Their literals are ill-formed.
        let checked = |kind: Kind, test: String, exact: String| {
            let sql = format!("CASE WHEN {test} THEN {} ELSE {} END", kind as u8, Other as u8);
            Self::new(&[kind, Other], sql, exact.clone(), nearest_double(&exact))
        };
        let time = |kind| {
            let test = format!("{value} >= DATE '0001-01-01' AND {value} < 'infinity'");
            checked(kind, test, format!("EXTRACT(EPOCH FROM {value})"))
        };
        let own = value.to_owned();
        Some(match sql_type {
            SqlType::Integer => {
                Self::fixed(Integer, own, format!("CAST({value} AS DOUBLE PRECISION)"))
            }
            SqlType::Double => Self::fixed(Double, String::new(), own),
            SqlType::Decimal => checked(Decimal, format!("{value} * 0 = 0"), own),
            SqlType::Date => time(Date),
            SqlType::Timestamp | SqlType::UtcTimestamp => time(DateTime),
            _ => return None,
        })
    }

    fn of_untyped<D: Dialect + ?Sized>(dialect: &D, term: &SqlTerm) -> Self {
        let is_numeral = dialect.has_shape(&term.text, "[+-]?[0-9]+([.][0-9]+)?");
        let string = format!(
            "CASE WHEN {is_numeral} THEN {} ELSE {} END",
            Numeral as u8,
            Kind::String as u8
        );
        let exact = format!("CASE WHEN {is_numeral} THEN CAST({} AS NUMERIC) END", term.text);
        let approximate = nearest_double(&exact);
        match term.fixed_suffix() {
            Some(IRI) => Self::fixed(Iri, exact, approximate),
            Some(BLANK) => Self::fixed(Blank, exact, approximate),
            Some(STRING) => Self::new(&[Kind::String, Numeral], string, exact, approximate),
            Some(_) => Self::fixed(Tagged, exact, approximate),
            None => {
                let [blank, iri, tagged] = [Blank, Iri, Tagged].map(|kind| kind as u8);
                let kind = format!(
                    "CASE {} WHEN '{BLANK}' THEN {blank} WHEN '{IRI}' THEN {iri} WHEN '' THEN {string} ELSE {tagged} END",
                    term.suffix
                );
                Self::new(UNTYPED, kind, exact, approximate)
            }
        }
    }

    fn of_number(SqlTerm { text, suffix, .. }: &SqlTerm) -> Self {
        let arms =
            NUMBERS.iter().map(|&kind| format!(" WHEN {} THEN {}", suffix_of(kind), kind as u8));
        let exact = format!("CAST({text} AS NUMERIC)");
        let approximate = format!(
            "CASE WHEN {suffix} = {} THEN CAST({text} AS REAL) ELSE {} END",
            suffix_of(Float),
            nearest_double(&exact)
        );
        Self::new(
            NUMBERS,
            format!("CASE {suffix}{} END", arms.collect::<String>()),
            exact,
            approximate,
        )
    }

    /// The conditions under which the term is of one of `kinds`, or `None` if it never is.
    fn is(&self, kinds: &[Kind]) -> Option<Vec<String>> {
        let possible = self.kinds.iter().filter(|kind| kinds.contains(kind));
        let numbers: Vec<_> = possible.map(|kind| (*kind as u8).to_string()).collect();
        match &numbers[..] {
            [] => None,
            _ if numbers.len() == self.kinds.len() => Some(Vec::new()),
            [number] => Some(vec![format!("{} = {number}", self.kind)]),
            _ => Some(vec![format!("{} IN ({})", self.kind, numbers.join(", "))]),
        }
    }

    /// `value` for a term of one of `kinds`, and null for any other.
    fn only(&self, kinds: &[Kind], value: &str) -> Option<String> {
        let mut case = Case::default();
        case.when(self.is(kinds), value);
        case.finish()
    }

    fn double(&self) -> String {
        self.without_nan(&self.approximate)
    }

    /// The nearest float, for when this number or `other` is a float.
    fn float(&self, other: &Self) -> String {
        if other.is(&[Float]).is_none() {
            return self.double();
        }
        let rounded = || {
            rounded(&self.approximate, "REAL", "7.0064923216240854E-46", "3.4028235677973366E38")
        };
        self.without_nan(&self.float.clone().unwrap_or_else(rounded))
    }

    /// SQL's NaN equals itself and exceeds every number. QEL's compares with nothing.
    fn without_nan(&self, value: &str) -> String {
        match self.is(&[Float, Double]) {
            Some(_) => format!("NULLIF({value}, 'NaN')"),
            None => value.to_owned(),
        }
    }
}

/// The aggregates that a sum or an average is made from.
struct Sums {
    /// The kinds of number that may be among the terms.
    kinds: Vec<Kind>,
    widest: String,
    exact: String,
    approximate: String,
    count: String,
}

impl Sums {
    fn of(term: &SqlTerm) -> Option<Self> {
        let value = SqlValue::of(&super::Standard, term)?;
        let only =
            |kinds, part| value.only(kinds, part).unwrap_or("CAST(NULL AS NUMERIC)".to_owned());
        // A constant kind would also count the rows in which the term is null.
        let kind = format!("CASE WHEN {} IS NOT NULL THEN {} END", term.text, value.kind);
        let kind = only(NUMBERS, if value.kinds.len() == 1 { &kind } else { &value.kind });
        Some(Self {
            widest: format!("MAX({kind})"),
            exact: format!("SUM({})", only(EXACT, &value.exact)),
            approximate: format!("SUM({})", only(NUMBERS, &value.approximate)),
            count: format!("NULLIF(COUNT({kind}), 0)"),
            kinds: value.kinds,
        })
    }

    /// The result, in the widest numeric type among the terms and no narrower than `least`.
    fn result(&self, least: Kind, exact: &str, float: &str, double: &str) -> SqlTerm {
        // The shortest digits that read back as the value, without an exponent.
        let floating = |value| {
            format!(
                "REPLACE(CAST(CAST(CAST({value} AS VARCHAR) AS NUMERIC) AS VARCHAR), 'Infinity', 'INF')"
            )
        };
        let (mut text, mut suffix) = (Case::default(), Case::default());
        let is_widest = |kind| {
            self.kinds.contains(&kind).then(|| vec![format!("{} = {}", self.widest, kind as u8)])
        };
        text.when(is_widest(Double), &floating(double));
        text.when(is_widest(Float), &floating(float));
        text.when(Some(Vec::new()), &decimal_text(exact));
        for kind in [Double, Float, Decimal] {
            suffix.when(is_widest(kind), &suffix_of(kind));
        }
        suffix.when(Some(Vec::new()), &suffix_of(least));
        let [text, suffix] = [text, suffix].map(|case| case.finish().unwrap_or_default());
        SqlTerm { text, suffix, known: TermInfo::Domain(Domain::Numbers) }
    }
}

/// A `CASE` without the arms that cannot apply.
#[derive(Default)]
struct Case {
    arms: Vec<(Vec<String>, String)>,
}

impl Case {
    fn when(&mut self, conditions: Option<Vec<String>>, result: &str) {
        let is_settled = self.arms.last().is_some_and(|(conditions, _)| conditions.is_empty());
        if let Some(conditions) = conditions.filter(|_| !is_settled) {
            self.arms.push((conditions, result.to_owned()));
        }
    }

    /// The expression, or `None` if it is always null.
    fn finish(self) -> Option<String> {
        let (conditions, result) = self.arms.first()?;
        if conditions.is_empty() {
            return Some(result.clone());
        }
        let gap = if self.arms.len() > 1 { "\n    " } else { " " };
        let arms = self.arms.iter().map(|(conditions, result)| match &conditions[..] {
            [] => format!("{gap}ELSE {result}"),
            _ => format!("{gap}WHEN {} THEN {result}", conditions.join(" AND ")),
        });
        Some(format!("CASE{} END", arms.collect::<String>()))
    }
}

fn suffix_of(number: Kind) -> String {
    parameter(&typed_suffix(match number {
        Integer => xsd::INTEGER,
        Decimal => xsd::DECIMAL,
        Float => xsd::FLOAT,
        _ => xsd::DOUBLE,
    }))
}

fn nearest_double(exact: &str) -> String {
    rounded(exact, "DOUBLE PRECISION", "2.4703282292062328E-324", "1.7976931348623158E308")
}

/// `value` in a floating-point type. A bare `CAST` fails where IEEE 754 gives zero or infinity.
fn rounded(value: &str, type_name: &str, least: &str, most: &str) -> String {
    format!(
        "CASE WHEN ABS({value}) >= {most} THEN SIGN({value}) * CAST('Infinity' AS {type_name}) \
         WHEN ABS({value}) <= {least} THEN 0 ELSE CAST({value} AS {type_name}) END"
    )
}
