//! The formats and sets that a repository offers.

use qel_backend::{Context, Error, Result, SourceConfig};

use crate::http::Client;
use crate::options::Settings;
use crate::response::Body;

/// The value of `metadata-prefix` that leaves the choice to qel.
pub(crate) const RICHEST: &str = "richest";

/// A part of the namespace of each format that a built-in mapping reads, the richest first. A
/// system's own format comes before those that it derives from it.
const PREFERENCE: [&str; 15] = [
    "dspace/dim",
    "lyncode.com/xoai",
    "xsd/lom",
    "imsmd",
    "marc21/slim",
    "lido-schema",
    "isbn:1-931666-22-9",
    "loc.gov/mods",
    "loc.gov/mets",
    "schema/oaire",
    "datacite.org",
    "schemas/edm",
    "qdc",
    "purl.org/dc/terms",
    "oai_dc",
];
/// Large repositories have a set for each of many thousands of collections.
const MAX_SET_PAGES: usize = 100;

/// What can be harvested from a repository.
#[derive(Debug)]
#[non_exhaustive]
pub struct Offer {
    /// Its formats, the richest of those with a built-in mapping first.
    pub formats: Vec<MetadataFormat>,
    /// Its sets.
    pub sets: Vec<Set>,
    /// Whether it has more sets than were asked for.
    pub has_more_sets: bool,
}

/// A format in which a repository gives records.
#[derive(Debug)]
pub struct MetadataFormat {
    /// The value for `metadata-prefix`.
    pub prefix: String,
    /// The XML namespace of its records.
    pub namespace: String,
}

/// A part of a repository.
#[derive(Debug)]
pub struct Set {
    /// The value for `sets`.
    pub spec: String,
    /// Its name for people.
    pub name: String,
}

impl Offer {
    /// Asks the repository `source`, and harvests nothing.
    ///
    /// # Errors
    /// When the configuration is wrong, or the repository does not answer.
    pub async fn of(source: &SourceConfig, context: &Context) -> Result<Self> {
        let client = Client::new(&Settings::of(source)?, context).await?;
        let mut offer = Self {
            formats: formats(&client, context).await?,
            sets: Vec::new(),
            has_more_sets: true,
        };
        let mut next: Option<String> = None;
        for _ in 0..MAX_SET_PAGES {
            let resumption = next.as_deref().map(|token| ("resumptionToken", token));
            let arguments: Vec<_> = [("verb", "ListSets")].into_iter().chain(resumption).collect();
            next = match client.request(&arguments, context).await?.body {
                Body::Sets { sets, token } => {
                    offer.sets.extend(sets);
                    token
                }
                Body::Error { code, .. } if code == "noSetHierarchy" => None,
                other => return Err(other.unexpected()),
            };
            if next.is_none() {
                offer.has_more_sets = false;
                break;
            }
        }
        Ok(offer)
    }
}

impl MetadataFormat {
    /// Whether it is one of those that `richest` chooses from.
    pub fn is_known(&self) -> bool {
        self.rank().is_some()
    }

    fn rank(&self) -> Option<usize> {
        let namespace = self.namespace.to_ascii_lowercase();
        PREFERENCE.iter().position(|part| namespace.contains(part) || self.prefix == *part)
    }
}

/// The prefix of the richest format that a built-in mapping reads.
pub(crate) async fn richest_format(client: &Client, context: &Context) -> Result<String> {
    let best = formats(client, context).await?.into_iter().find(MetadataFormat::is_known);
    let none = || {
        Error::in_option(
            "metadata-prefix",
            "the repository offers no format with a built-in mapping",
        )
    };
    best.map(|format| format.prefix).ok_or_else(none)
}

async fn formats(client: &Client, context: &Context) -> Result<Vec<MetadataFormat>> {
    match client.request(&[("verb", "ListMetadataFormats")], context).await?.body {
        Body::Formats(mut formats) => {
            formats.sort_by_key(|format| format.rank().unwrap_or(usize::MAX));
            Ok(formats)
        }
        other => Err(other.unexpected()),
    }
}
