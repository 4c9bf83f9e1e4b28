//! The data that queries are drawn from. Terms stay in N-Triples, which SPARQL reads too.

use fastrand::Rng;
use oxrdf::Literal;
use oxrdf::vocab::xsd;

use crate::answer::is_numeric;

#[derive(Clone, Copy)]
pub(super) struct Triple<'a> {
    pub(super) subject: &'a str,
    pub(super) property: &'a str,
    pub(super) object: &'a str,
}

pub(super) struct Graph<'a> {
    by_subject: Vec<Triple<'a>>,
    by_property: Vec<Triple<'a>>,
    by_object: Vec<Triple<'a>>,
    properties: Vec<&'a str>,
}

/// What can be done with a term.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Iri,
    Blank,
    Number,
    Date,
    Text,
    TaggedText,
    OtherLiteral,
}

impl<'a> Graph<'a> {
    /// `None` if `n_triples` has no triple.
    pub(super) fn new(n_triples: &'a str) -> Option<Self> {
        let triples: Vec<_> = n_triples.lines().filter_map(parse_line).collect();
        let sorted = |key: fn(&Triple<'a>) -> &'a str| {
            let mut triples = triples.clone();
            triples.sort_by_key(key);
            triples
        };
        let by_property = sorted(|triple| triple.property);
        let mut properties: Vec<_> = by_property.iter().map(|triple| triple.property).collect();
        properties.dedup();
        let (by_subject, by_object) = (sorted(|it| it.subject), sorted(|it| it.object));
        (!triples.is_empty()).then_some(Self { by_subject, by_property, by_object, properties })
    }

    /// A triple. Half the time each property is as likely as any other, however rare it is.
    pub(super) fn any(&self, rng: &mut Rng) -> Triple<'a> {
        if rng.bool() {
            self.any_with(self.properties[rng.usize(..self.properties.len())], rng)
        } else {
            self.by_subject[rng.usize(..self.by_subject.len())]
        }
    }

    /// A triple with `property`, which must be one of the graph's.
    pub(super) fn any_with(&self, property: &str, rng: &mut Rng) -> Triple<'a> {
        let triples = range(&self.by_property, property, |triple| triple.property);
        triples[rng.usize(..triples.len())]
    }

    pub(super) fn outgoing(&self, subject: &str) -> &[Triple<'a>] {
        range(&self.by_subject, subject, |triple| triple.subject)
    }

    pub(super) fn incoming(&self, object: &str) -> &[Triple<'a>] {
        range(&self.by_object, object, |triple| triple.object)
    }
}

impl Kind {
    pub(super) fn of(term: &str) -> Self {
        match term.parse::<Literal>() {
            Err(_) if term.starts_with('<') => Self::Iri,
            Err(_) => Self::Blank,
            Ok(literal) if literal.language().is_some() => Self::TaggedText,
            Ok(literal) => match literal.datatype() {
                xsd::STRING => Self::Text,
                xsd::DATE | xsd::DATE_TIME => Self::Date,
                datatype if is_numeric(datatype) => Self::Number,
                _ => Self::OtherLiteral,
            },
        }
    }

    /// Whether SPARQL says how two such terms sort.
    pub(super) fn is_ordered(self) -> bool {
        matches!(self, Self::Iri | Self::Number | Self::Date | Self::Text)
    }
}

fn parse_line(line: &str) -> Option<Triple<'_>> {
    let (subject, rest) = line.trim().strip_suffix('.')?.split_once([' ', '\t'])?;
    let (property, object) = rest.trim_start().split_once([' ', '\t'])?;
    (!subject.starts_with('#')).then_some(Triple { subject, property, object: object.trim() })
}

fn range<'a, 'b>(
    sorted: &'b [Triple<'a>],
    wanted: &str,
    key: fn(&Triple<'a>) -> &'a str,
) -> &'b [Triple<'a>] {
    let from = &sorted[sorted.partition_point(|triple| key(triple) < wanted)..];
    &from[..from.partition_point(|triple| key(triple) == wanted)]
}
