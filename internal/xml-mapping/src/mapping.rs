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
    pub(crate) kinds: Arc<[Kind]>,
    warnings: Vec<String>,
}

/// One kind of record.
#[derive(Debug)]
pub(crate) struct Kind {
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
            let kinds = |text| file::parse(text).expect("the built-in mappings are tested");
            Mapping { kinds: BUILT_IN.into_iter().flat_map(kinds).collect(), warnings: Vec::new() }
        });
        ALL.clone()
    }

    /// Reads the text of a mapping file.
    ///
    /// # Errors
    /// Gives the line of a mistake. A newer version of the format is refused.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Ok(Self { kinds: file::parse(text)?.into(), warnings: Vec::new() })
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
        let warnings = decoded.warnings.iter().map(|flaw| format!("{name}:{flaw}")).collect();
        Ok(Self { warnings, ..mapping })
    }

    /// The guesses that reading its file took. The user should see them.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The records in `document`. An element comes once for each kind of record that it is.
    pub fn records<'a>(&'a self, document: &'a Document<'a>) -> impl Iterator<Item = Record<'a>> {
        self.kinds.iter().flat_map(|kind| {
            let found = kind.path.select(document.descendants());
            found.into_iter().map(move |item| Record::new(kind, item.node))
        })
    }
}
