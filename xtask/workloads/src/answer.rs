//! An answer, in a form that is the same whichever store gave it.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use anyhow::{Context, Result};
use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, NamedNodeRef, Term};
use oxttl::TurtleParser;
use serde::Deserialize;

/// The rows of a `SELECT`, the triples of a graph, or one empty row for a true `ASK`.
pub(crate) struct Answer {
    pub(crate) rows: Vec<Row>,
}

/// The bound cells of a row by their variables, in alphabetical order.
#[derive(Clone, Default, PartialEq, PartialOrd)]
pub(crate) struct Row(pub(crate) Vec<(String, Cell)>);

#[derive(Clone, PartialEq, PartialOrd)]
pub(crate) enum Cell {
    /// Each store labels blank nodes in its own way.
    Blank,
    /// A number or a boolean. Stores change their spelling and their datatype.
    Number(f64),
    /// Any other term, as in N-Triples.
    Term(String),
}

impl Answer {
    /// Reads SPARQL's JSON result format.
    pub(crate) fn from_json(body: &[u8]) -> Result<Self> {
        let document: Document = serde_json::from_slice(body)?;
        if let Some(holds) = document.boolean {
            return Ok(Self { rows: vec![Row::default(); usize::from(holds)] });
        }
        let bindings = document.results.context("the answer has no `results`")?.bindings;
        let row = |terms: BTreeMap<String, JsonTerm>| {
            Row(terms.into_iter().map(|(name, term)| (name, term.into())).collect())
        };
        Ok(Self { rows: bindings.into_iter().map(row).collect() })
    }

    /// Reads a graph in Turtle or N-Triples.
    pub(crate) fn from_turtle(body: &[u8]) -> Result<Self> {
        let triples: HashSet<_> = TurtleParser::new().for_slice(body).collect::<Result<_, _>>()?;
        let rows = triples.into_iter().map(|triple| {
            let terms = [
                ("o", triple.object),
                ("p", triple.predicate.into()),
                ("s", triple.subject.into()),
            ];
            Row(terms.map(|(name, term)| (name.to_owned(), term.into())).into())
        });
        Ok(Self { rows: rows.collect() })
    }

    /// The number that is the answer's only cell.
    pub(crate) fn single_number(&self) -> Option<f64> {
        let [Row(cells)] = &self.rows[..] else { return None };
        let [(_, Cell::Number(number))] = cells[..] else { return None };
        Some(number)
    }
}

impl Row {
    /// Equality, but for the rounding of fractions.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && (self.0.iter().zip(&other.0)).all(|((x, a), (y, b))| x == y && a.matches(b))
    }

    /// The cells of the variables that `is_wanted`.
    pub(crate) fn project(&self, is_wanted: impl Fn(&str) -> bool) -> Self {
        Self(self.0.iter().filter(|(name, _)| is_wanted(name)).cloned().collect())
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |(name, cell): &(String, Cell)| match cell {
            Cell::Blank => format!("?{name}=[]"),
            Cell::Number(number) => format!("?{name}={number}"),
            Cell::Term(term) => format!("?{name}={term:.120}"),
        };
        write!(f, "({})", self.0.iter().map(cell).collect::<Vec<_>>().join(" "))
    }
}

impl Cell {
    fn matches(&self, other: &Self) -> bool {
        /// Virtuoso prints six digits, and a sum of floats depends on the order of its terms.
        const RELATIVE_ERROR: f64 = 1e-5;
        match (self, other) {
            (Self::Number(a), Self::Number(b)) if a.fract() != 0.0 || b.fract() != 0.0 => {
                a == b || (a - b).abs() <= RELATIVE_ERROR * a.abs().min(b.abs())
            }
            _ => self == other,
        }
    }
}

impl From<LiteralRef<'_>> for Cell {
    fn from(literal: LiteralRef<'_>) -> Self {
        let number = match literal.value() {
            "true" if literal.datatype() == xsd::BOOLEAN => Some(1.0),
            "false" if literal.datatype() == xsd::BOOLEAN => Some(0.0),
            text if literal.datatype() == xsd::BOOLEAN || is_numeric(literal.datatype()) => {
                text.parse().ok().filter(|number: &f64| !number.is_nan())
            }
            _ => None,
        };
        number.map_or_else(|| Self::Term(literal.to_string()), Self::Number)
    }
}

impl From<Term> for Cell {
    fn from(term: Term) -> Self {
        match term {
            Term::BlankNode(_) => Self::Blank,
            Term::Literal(literal) => literal.as_ref().into(),
            Term::NamedNode(iri) => Self::Term(iri.to_string()),
        }
    }
}

pub(crate) fn is_numeric(datatype: NamedNodeRef<'_>) -> bool {
    let name = datatype.as_str().strip_prefix("http://www.w3.org/2001/XMLSchema#");
    name.is_some_and(|name| {
        matches!(
            name,
            "integer" | "decimal" | "float" | "double" | "long" | "int" | "short" | "byte"
        ) || name.ends_with("Integer")
            || name.starts_with("unsigned")
    })
}

#[derive(Deserialize)]
struct Document {
    boolean: Option<bool>,
    results: Option<Results>,
}

#[derive(Deserialize)]
struct Results {
    bindings: Vec<BTreeMap<String, JsonTerm>>,
}

#[derive(Deserialize)]
struct JsonTerm {
    r#type: String,
    value: String,
    datatype: Option<String>,
    #[serde(rename = "xml:lang")]
    language: Option<String>,
}

impl From<JsonTerm> for Cell {
    fn from(JsonTerm { r#type, value, datatype, language }: JsonTerm) -> Self {
        match (r#type.as_str(), language, datatype) {
            ("bnode", ..) => Self::Blank,
            ("uri", ..) => Self::Term(format!("<{value}>")),
            (_, Some(tag), _) => {
                LiteralRef::new_language_tagged_literal_unchecked(&value, &tag.to_lowercase())
                    .into()
            }
            (_, _, Some(iri)) => {
                LiteralRef::new_typed_literal(&value, NamedNodeRef::new_unchecked(&iri)).into()
            }
            _ => LiteralRef::new_simple_literal(&value).into(),
        }
    }
}
