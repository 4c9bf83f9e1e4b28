//! A mapping, and the ones that are built in.

use std::path::Path as FilePath;
use std::sync::{Arc, LazyLock};

use qel_model::oxrdf::NamedNode;
use roxmltree::Document;

use crate::path::Path;
use crate::value::Value;
use crate::{Error, Record, file};

const BUILT_IN: [&str; 3] = [
    include_str!("../mappings/dublin-core.toml"),
    include_str!("../mappings/lom.toml"),
    include_str!("../mappings/datacite.toml"),
];

/// Says which elements are records, and which of their parts are the values of which properties.
#[derive(Debug, Clone)]
pub struct Mapping {
    pub(crate) rules: Arc<[RecordRule]>,
    warnings: Vec<String>,
}

/// How to find one kind of record, and what it becomes.
#[derive(Debug)]
pub(crate) struct RecordRule {
    /// Starts anywhere in a document.
    pub(crate) path: Path,
    /// The first of these that has a value names the record.
    pub(crate) subject: Vec<Value>,
    pub(crate) class: Option<NamedNode>,
    pub(crate) fields: Vec<(NamedNode, Value)>,
}

impl Mapping {
    /// Dublin Core, LOM (IEEE and IMS) and DataCite, all to the properties of Dublin Core.
    pub fn built_in() -> Self {
        static ALL: LazyLock<Mapping> = LazyLock::new(|| {
            let rules = |text| file::parse(text).expect("the built-in mappings are tested");
            Mapping { rules: BUILT_IN.into_iter().flat_map(rules).collect(), warnings: Vec::new() }
        });
        ALL.clone()
    }

    /// Reads the text of a mapping file.
    ///
    /// # Errors
    /// Gives the line of a mistake. A newer version of the format is refused.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Ok(Self { rules: file::parse(text)?.into(), warnings: Vec::new() })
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

    /// The records in `document`. An element comes once for each rule that selects it.
    pub fn records<'a>(&'a self, document: &'a Document<'a>) -> impl Iterator<Item = Record<'a>> {
        self.rules.iter().flat_map(|rule| {
            let found = rule.path.select(document.descendants());
            found.into_iter().map(move |item| Record::new(rule, item.node))
        })
    }
}
