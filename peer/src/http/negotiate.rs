//! Choosing a format by the `Accept` header.

use axum::http::StatusCode;
use qel_formats::results::Format;

use super::Problem;
use super::encode::Output::{self, Document, Events};

/// For rows and booleans, the preferred first.
pub(super) const ROWS: &[Output] = &[
    Document(Format::Json),
    Document(Format::Xml),
    Document(Format::Tsv),
    Document(Format::CsvW3c),
    Events,
];

/// For triples, the preferred first.
pub(super) const GRAPHS: &[Output] = &[
    Document(Format::Turtle),
    Document(Format::NTriples),
    Document(Format::RdfXml),
    Document(Format::JsonLd),
    Events,
];

/// The offer that `accept` values most. A tie goes to the one that it names most exactly, then to the first.
pub(super) fn choose(accept: &str, offers: &[Output]) -> Result<Output, Problem> {
    let accept = if accept.trim().is_empty() { "*/*" } else { accept };
    let ranges: Vec<_> = accept.split(',').filter_map(Range::parse).collect();
    let ranked = offers.iter().rev().filter_map(|&offer| {
        let matches = ranges.iter().filter_map(|range| Some((range.fit(offer)?, range.quality)));
        let (fit, quality) = matches.max()?;
        (quality > 0).then_some(((quality, fit), offer))
    });
    ranked.max_by_key(|(rank, _)| *rank).map(|(_, offer)| offer).ok_or_else(|| {
        let types: Vec<_> = offers.iter().map(|offer| essence(offer.media_type())).collect();
        let detail = format!("this answer comes as {}", types.join(", "));
        Problem::new(StatusCode::NOT_ACCEPTABLE, detail)
    })
}

struct Range {
    media_type: String,
    /// In thousandths.
    quality: u16,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Any,
    Kind,
    /// As `application/json` is for SPARQL's JSON results.
    Alias,
    Exact,
}

impl Range {
    fn parse(text: &str) -> Option<Self> {
        let mut parameters = text.split(';').skip(1).filter_map(|part| part.split_once('='));
        let quality = match parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("q")) {
            Some((_, quality)) => quality.trim().parse::<f32>().ok()?.clamp(0.0, 1.0),
            None => 1.0,
        };
        let media_type = essence(text).to_ascii_lowercase();
        Some(Self { media_type, quality: (quality * 1000.0).round() as u16 })
    }

    fn fit(&self, offer: Output) -> Option<Fit> {
        let offered = essence(offer.media_type());
        match self.media_type.strip_suffix('*') {
            Some("*/" | "") => Some(Fit::Any),
            Some(kind) => offered.starts_with(kind).then_some(Fit::Kind),
            None if self.media_type == offered => Some(Fit::Exact),
            None => (Format::from_media_type(&self.media_type).map(Document) == Some(offer))
                .then_some(Fit::Alias),
        }
    }
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default().trim()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exact_range_gives_a_format_its_quality() {
        for (accept, expected) in [
            ("", Some(Format::Json)),
            ("*/*", Some(Format::Json)),
            ("text/*", Some(Format::Tsv)),
            ("TEXT/CSV; charset=utf-8, */*", Some(Format::CsvW3c)),
            ("text/csv;q=0.3, application/sparql-results+xml; Q=0.31", Some(Format::Xml)),
            ("application/sparql-results+json;q=0, */*", Some(Format::Xml)),
            ("text/html,application/xml;q=0.9,*/*;q=0.8", Some(Format::Xml)),
            ("text/html, image/gif, *; q=.2", Some(Format::Json)),
            ("text/csv;q=0", None),
            ("text/turtle", None),
        ] {
            assert_eq!(choose(accept, ROWS).ok(), expected.map(Document), "{accept}");
        }
    }
}
