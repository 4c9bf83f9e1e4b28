//! The result formats, by name and by media type.

use std::fmt;
use std::str::FromStr;

use crate::UnknownName;

/// A way to write an answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Aligned columns with prefixed names, for people.
    Table,
    /// SPARQL's tab-separated values, with every term in full.
    Tsv,
    /// Comma-separated values that a spreadsheet never runs as a formula.
    Csv,
    /// SPARQL's comma-separated values, with each text exactly as it is.
    CsvW3c,
    /// SPARQL's JSON results.
    Json,
    /// SPARQL's XML results.
    Xml,
    /// A `qel:ResultSet`, with one `rdf:Seq` a row.
    QelXml,
    /// An `edu:ResultSet` of variable bindings.
    EduXml,
    /// The result file of RSSDB's RQL interpreter.
    Rssdb,
    /// A graph in Turtle.
    Turtle,
    /// A graph in N-Triples.
    NTriples,
    /// A graph in RDF/XML.
    RdfXml,
    /// A graph in JSON-LD.
    JsonLd,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Table,
        Self::Tsv,
        Self::Csv,
        Self::CsvW3c,
        Self::Json,
        Self::Xml,
        Self::QelXml,
        Self::EduXml,
        Self::Rssdb,
        Self::Turtle,
        Self::NTriples,
        Self::RdfXml,
        Self::JsonLd,
    ];

    /// The format that a media type asks for, parameters aside.
    ///
    /// `text/csv` is [`CsvW3c`](Self::CsvW3c), as the SPARQL protocol has it, and
    /// `application/rdf+xml` is [`RdfXml`](Self::RdfXml).
    pub fn from_media_type(media_type: &str) -> Option<Self> {
        match &*essence(media_type).to_ascii_lowercase() {
            "application/json" => Some(Self::Json),
            "application/xml" | "text/xml" => Some(Self::Xml),
            wanted => Self::ALL.iter().copied().rfind(|it| essence(it.media_type()) == wanted),
        }
    }

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.facts().0
    }

    /// The value of a `Content-Type` header.
    pub fn media_type(self) -> &'static str {
        self.facts().1
    }

    /// The usual file extension, without its dot.
    pub fn extension(self) -> &'static str {
        self.facts().2
    }

    /// Whether it writes triples rather than rows.
    pub fn is_graph(self) -> bool {
        matches!(self, Self::Turtle | Self::NTriples | Self::RdfXml | Self::JsonLd)
    }

    fn facts(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Table => ("table", "text/plain; charset=utf-8", "txt"),
            Self::Tsv => ("tsv", "text/tab-separated-values; charset=utf-8", "tsv"),
            Self::Csv => ("csv", "text/csv; charset=utf-8", "csv"),
            Self::CsvW3c => ("csv-w3c", "text/csv; charset=utf-8", "csv"),
            Self::Json => ("json", "application/sparql-results+json", "srj"),
            Self::Xml => ("xml", "application/sparql-results+xml", "srx"),
            Self::QelXml => ("qel-xml", "application/rdf+xml", "rdf"),
            Self::EduXml => ("edu-xml", "application/rdf+xml", "rdf"),
            Self::Rssdb => ("rssdb", "application/xml", "xml"),
            Self::Turtle => ("turtle", "text/turtle; charset=utf-8", "ttl"),
            Self::NTriples => ("ntriples", "application/n-triples", "nt"),
            Self::RdfXml => ("rdfxml", "application/rdf+xml", "rdf"),
            Self::JsonLd => ("jsonld", "application/ld+json", "jsonld"),
        }
    }
}

impl FromStr for Format {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        UnknownName::find("format", name, Self::ALL, Self::name)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default().trim()
}
