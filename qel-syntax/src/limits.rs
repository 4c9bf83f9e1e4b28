//! Bounds on what a file can make a reader do.

use serde::Deserialize;

/// Bounds on reading RDF and XML. The defaults are far above what real files need.
///
/// An error names the limit that was reached as it is spelled in a configuration file, with hyphens.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Limits {
    /// The bytes in one line, Turtle statement, XML tag or text, or JSON-LD document: 256 MiB.
    pub statement_bytes: usize,
    /// How deep XML elements nest: 1,024.
    pub xml_depth: usize,
    /// The bytes that XML entities may add for each byte of the document, after the first 4 MiB: 20.
    pub entity_ratio: u64,
    /// The bytes that each byte of a gzip file may unpack to, after the first 16 MiB: 250.
    pub gzip_ratio: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { statement_bytes: 256 << 20, xml_depth: 1024, entity_ratio: 20, gzip_ratio: 250 }
    }
}
