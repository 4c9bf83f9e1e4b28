//! The query languages, by name and by file extension.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use qel_model::{Diagnostic, Prefixes, Query, Rule, SourceText, Span};

use crate::{Entry, erql, qel, qel_xml, rdql, rql, triple};
use qel_formats::UnknownName;

type Parse<T> = fn(&Arc<SourceText>) -> Result<T, Diagnostic>;

/// A language that queries can be written in. The default is QEL's text form.
#[derive(Clone, Copy)]
pub struct Language {
    name: &'static str,
    extensions: &'static [&'static str],
    parse: Parse<Query>,
    parse_rules: Option<Parse<Vec<Rule>>>,
}

impl Language {
    /// QEL's text form.
    pub const QEL: Self = Self {
        name: "qel",
        extensions: &["qel", "dl"],
        parse: qel::parse_query,
        parse_rules: Some(qel::parse_rules),
    };

    /// QEL in RDF/XML, in any of its three forms.
    pub const QEL_XML: Self = Self {
        name: "qel-xml",
        extensions: &["rdf", "xml"],
        parse: qel_xml::parse_query,
        parse_rules: Some(qel_xml::parse_rules),
    };

    /// RDQL.
    pub const RDQL: Self =
        Self { name: "rdql", extensions: &["rdql"], parse: rdql::parse_query, parse_rules: None };

    /// eRQL's keyword searches.
    pub const ERQL: Self =
        Self { name: "erql", extensions: &["erql"], parse: erql::parse_query, parse_rules: None };

    /// TRIPLE's Horn subset.
    pub const TRIPLE: Self = Self {
        name: "triple",
        extensions: &["triple"],
        parse: triple::parse_query,
        parse_rules: Some(triple::parse_rules),
    };

    /// RQL's data queries.
    pub const RQL: Self =
        Self { name: "rql", extensions: &["rql"], parse: rql::parse_query, parse_rules: None };

    /// SPARQL 1.1. A query may need more than the model has, so only a peer reads it.
    pub const SPARQL: Self = Self {
        name: "sparql",
        extensions: &["rq", "ru", "sparql"],
        parse: |source| {
            Err(Diagnostic::new("SPARQL cannot be used here", &Span::new(source, 0..0)))
        },
        parse_rules: None,
    };

    /// Every language.
    pub const ALL: &[Self] =
        &[Self::QEL, Self::QEL_XML, Self::SPARQL, Self::RDQL, Self::RQL, Self::ERQL, Self::TRIPLE];

    /// The language that the extension of `path` stands for, in any letter case.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        let extension = path.as_ref().extension()?.to_str()?.to_ascii_lowercase();
        Self::ALL.iter().copied().find(|language| language.extensions.contains(&&*extension))
    }

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// The file extensions, without their dot.
    pub fn extensions(self) -> &'static [&'static str] {
        self.extensions
    }

    /// Reads a query.
    ///
    /// # Errors
    /// The first fault in the text.
    pub fn parse(self, source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
        (self.parse)(source)
    }

    /// Reads a file of rules.
    ///
    /// # Errors
    /// The first fault in the text, or the language has no rules.
    pub fn parse_rules(self, source: &Arc<SourceText>) -> Result<Vec<Rule>, Diagnostic> {
        let parse = self.parse_rules.ok_or_else(|| {
            let start = Span::new(source, 0..0);
            Diagnostic::new(format!("{self} has no rule files"), &start)
        })?;
        parse(source)
    }

    /// Reads what is typed at a prompt, where `prefixes` are declared already and a query is optional.
    ///
    /// QEL, TRIPLE and RDQL can use those prefixes. In the other languages the text is a whole query.
    ///
    /// # Errors
    /// The first fault in the text.
    #[doc(hidden)]
    pub fn parse_entry(
        self,
        source: &Arc<SourceText>,
        prefixes: Prefixes,
    ) -> Result<Entry, Diagnostic> {
        let (prefixes, query) = if self == Self::QEL {
            return qel::parse_entry(source, prefixes);
        } else if self == Self::TRIPLE {
            return triple::parse_entry(source, prefixes);
        } else if self == Self::RDQL {
            let query = rdql::parse_with(source, prefixes)?;
            (query.prefixes.clone(), query)
        } else {
            let mut query = self.parse(source)?;
            query.prefixes = prefixes.clone();
            (prefixes, query)
        };
        Ok(Entry { prefixes, rules: Vec::new(), query: Some(query) })
    }
}

impl Default for Language {
    fn default() -> Self {
        Self::QEL
    }
}

impl FromStr for Language {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        UnknownName::find("language", name, Self::ALL, Self::name)
    }
}

impl PartialEq for Language {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Language {}

impl fmt::Display for Language {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl fmt::Debug for Language {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
