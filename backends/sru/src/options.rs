//! What a source's URL and options say.

use std::collections::BTreeMap;
use std::path::PathBuf;

use qel_backend::{Error, Result, SourceConfig};
use qel_model::oxrdf::Term;
use qel_model::vocab::DC;
use qel_model::{Atom, Literal, Prefixes, Query};
use qel_xml_mapping::expand_iri;
use serde::Deserialize;
use url::Url;

/// For some elements of Dublin Core, the indexes that hold their values in most catalogues.
const USUAL_INDEXES: [(&str, &[&str]); 5] = [
    ("title", &["dc.title"]),
    ("creator", &["dc.creator", "dc.author"]),
    ("contributor", &["dc.contributor", "dc.creator", "dc.editor"]),
    ("subject", &["dc.subject"]),
    ("publisher", &["dc.publisher"]),
];
const STANDARD_NUMBER_INDEXES: [&str; 3] = ["bath.isbn", "bath.issn", "dc.identifier"];

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Options {
    pub(crate) record_schema: Option<String>,
    pub(crate) version: Option<String>,
    pub(crate) mapping: Option<PathBuf>,
    pub(crate) max_records: u64,
    pub(crate) page_size: u64,
    pub(crate) lenient: bool,
    pub(crate) list_unread: bool,
    indexes: BTreeMap<String, Vec<String>>,
    id_index: String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            record_schema: None,
            version: None,
            mapping: None,
            max_records: 10_000,
            page_size: 100,
            lenient: false,
            list_unread: false,
            indexes: BTreeMap::new(),
            id_index: "rec.id".to_owned(),
        }
    }
}

pub(crate) struct Settings {
    /// Without the protocol's own arguments. It may hold secrets.
    pub(crate) url: Url,
    /// The same without secrets, for messages and for the IRIs of records.
    pub(crate) name: String,
    pub(crate) options: Options,
    pub(crate) indexes: Indexes,
}

/// Where to search for what.
pub(crate) struct Indexes {
    /// For each property's IRI, the indexes that together hold all its values.
    pub(crate) by_property: BTreeMap<String, Vec<String>>,
    /// For an ISBN or ISSN, unless `by_property` has `dc:identifier`. No usual index holds all identifiers.
    pub(crate) standard_numbers: Vec<String>,
    pub(crate) id: String,
}

impl Settings {
    pub(crate) fn of(source: &SourceConfig) -> Result<Self> {
        let address = source.url.split_once('+').map_or("", |(_, address)| address);
        let mut url = Url::parse(address).map_err(|why| {
            Error::config(format!("write the URL as sru+https://HOST/DATABASE ({why})"))
        })?;
        let options: Options = take_options(&mut url, source.clone())?.parse_options()?;
        if options.page_size == 0 {
            return Err(Error::in_option("page-size", "expected 1 or more"));
        }
        let indexes = Indexes::of(&options)?;
        Ok(Self {
            name: format!("{}{}", url.origin().ascii_serialization(), url.path()),
            url,
            options,
            indexes,
        })
    }
}

impl Indexes {
    /// The first index of each property that `query` names.
    pub(crate) fn of_properties_in(&self, query: &Query) -> Vec<&str> {
        let index = |atom: &Atom| {
            let Term::NamedNode(property) = atom.args.get(1)?.term()? else { return None };
            let is_identifier = property.as_str().strip_prefix(DC) == Some("identifier");
            self.by_property
                .get(property.as_str())
                .or(is_identifier.then_some(&self.standard_numbers))?
                .first()
        };
        query
            .goal
            .body
            .iter()
            .flat_map(Literal::atoms)
            .filter_map(index)
            .map(String::as_str)
            .collect()
    }

    pub(crate) fn of(options: &Options) -> Result<Self> {
        let owned = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect();
        let mut by_property: BTreeMap<_, Vec<String>> = USUAL_INDEXES
            .iter()
            .map(|(name, indexes)| (format!("{DC}{name}"), owned(indexes)))
            .collect();
        for (property, indexes) in &options.indexes {
            let iri = expand_iri(property, &Prefixes::default()).map_err(|_| {
                Error::in_option("indexes", format!("write `{property}` as a full IRI"))
            })?;
            by_property.insert(iri, indexes.clone());
        }
        let is_name = |name: &String| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        };
        if let Some(name) =
            by_property.values().flatten().chain([&options.id_index]).find(|name| !is_name(name))
        {
            return Err(Error::in_option(
                "indexes",
                format!("`{}` is not the name of a CQL index", name.escape_debug()),
            ));
        }
        Ok(Self {
            by_property,
            standard_numbers: owned(&STANDARD_NUMBER_INDEXES),
            id: options.id_index.clone(),
        })
    }
}

/// Moves options from the query string to `source`, and leaves what is meant for the server.
fn take_options(url: &mut Url, mut source: SourceConfig) -> Result<SourceConfig> {
    let pairs: Vec<_> = url.query_pairs().into_owned().collect();
    url.set_query(None);
    url.set_fragment(None);
    for (key, value) in pairs {
        let number =
            || value.parse::<u64>().map_err(|_| Error::in_option(&key, "expected a number"));
        source = match key.as_str() {
            "operation" => source,
            "recordSchema" => source.with_option("record-schema", value),
            "record-schema" | "version" | "mapping" | "id-index" => source.with_option(&key, value),
            "max-records" | "page-size" => source.with_option(&key, number()?),
            "query" | "startRecord" | "maximumRecords" => {
                return Err(Error::config(format!("the URL of a source cannot hold `{key}`")));
            }
            _ => {
                url.query_pairs_mut().append_pair(&key, &value);
                source
            }
        };
    }
    Ok(source)
}
