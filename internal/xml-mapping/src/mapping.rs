//! A mapping, and the ones that are built in.

use std::collections::BTreeSet;
use std::path::Path as FilePath;
use std::sync::{Arc, LazyLock};

use qel_model::oxrdf::NamedNode;
use qel_model::oxrdf::vocab::rdf;
use roxmltree::Document;

use crate::path::{Path, local_names};
use crate::value::Value;
use crate::{Error, Record, file};

/// Each name with the text of its file in `mappings/`.
macro_rules! mapping_files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../mappings/", $name, ".toml")))),*]
    };
}

pub(crate) const BUILT_IN: &[(&str, &str)] = mapping_files![
    "dublin-core",
    "lom",
    "datacite",
    "marc",
    "unimarc",
    "mods",
    "dim",
    "xoai",
    "mets",
    "lido",
    "ead",
    "isad",
    "jats",
    "cerif",
    "dif",
    "lrmi",
    "primo",
    "bibtex",
    "ris",
];

/// Says which elements are records, and which of their parts are the values of which properties.
#[derive(Debug, Clone)]
pub struct Mapping {
    pub(crate) rules: Arc<[RecordRule]>,
    /// Whether it is [`Mapping::built_in`], and so must cope with documents that nobody has looked at.
    pub(crate) is_built_in: bool,
    warnings: Vec<String>,
}

/// How to find one kind of record, and what it becomes.
#[derive(Debug)]
pub(crate) struct RecordRule {
    /// Each starts anywhere in a document.
    pub(crate) paths: Vec<Path>,
    /// The first of these that has a value names the record.
    pub(crate) subject: Vec<Value>,
    pub(crate) class: Option<NamedNode>,
    pub(crate) fields: Vec<(NamedNode, Value)>,
    /// The elements that are left out on purpose, and so are not reported as unread.
    pub(crate) ignored: Vec<Path>,
    /// Whether the records inside describe the same thing as this one, as those in METS do.
    pub(crate) is_wrapper: bool,
}

impl Mapping {
    /// The formats of libraries, archives and repositories, all to the properties of Dublin Core.
    pub fn built_in() -> Self {
        static ALL: LazyLock<Mapping> = LazyLock::new(|| {
            let rules = |(name, text): &(&str, &str)| {
                file::parse(text).unwrap_or_else(|error| panic!("the mapping {name}: {error}"))
            };
            let rules = BUILT_IN.iter().flat_map(rules).collect();
            Mapping { rules, is_built_in: true, warnings: Vec::new() }
        });
        ALL.clone()
    }

    /// Reads the text of a mapping file.
    ///
    /// # Errors
    /// Gives the line of a mistake. A newer version of the format is refused.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Ok(Self { rules: file::parse(text)?.into(), is_built_in: false, warnings: Vec::new() })
    }

    /// Reads a mapping file in any encoding.
    ///
    /// # Errors
    /// As [`parse`](Self::parse), with the file's name.
    pub fn read(path: &FilePath) -> Result<Self, Error> {
        let name = path.display();
        let bytes = std::fs::read(path).map_err(|error| Error(format!("{name}: {error}")))?;
        let decoded =
            qel_formats::decode::text(&bytes).map_err(|error| Error(format!("{name}:{error}")))?;
        let mapping =
            Self::parse(&decoded.text).map_err(|error| Error(format!("{name}:{error}")))?;
        let warnings = decoded.warnings.iter().map(|problem| format!("{name}:{problem}")).collect();
        Ok(Self { warnings, ..mapping })
    }

    /// The guesses that reading its file took. The user should see them.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The IRIs of the properties that its rules can give.
    pub fn properties(&self) -> BTreeSet<&str> {
        let classes = self.rules.iter().filter(|rule| rule.class.is_some());
        let fields = self.rules.iter().flat_map(|rule| &rule.fields);
        let properties = fields.map(|(property, _)| property.as_str());
        properties.chain(classes.map(|_| rdf::TYPE.as_str())).collect()
    }

    /// The records in `document`. An element comes once for each rule that selects it.
    pub fn records<'a>(&'a self, document: &'a Document<'a>) -> impl Iterator<Item = Record<'a>> {
        let names = local_names(document.descendants());
        self.rules.iter().flat_map(move |rule| {
            let paths = rule.paths.iter().filter(|path| path.may_start_at(&names));
            let items = paths.flat_map(|path| path.select(document.descendants()));
            let mut elements: Vec<_> = items.map(|item| item.node).collect();
            elements.sort_unstable_by_key(|element| element.id().get());
            elements.dedup();
            elements.into_iter().map(move |element| Record { rule, element })
        })
    }
}
