//! Naming records so that different ones never share a subject.
//!
//! | Identifier | Subject |
//! | --- | --- |
//! | `oai:arXiv.org:math/0208210` | itself |
//! | `oai:localhost:123456789/97`, `20623` | `BASE#...`, under the repository or file that it came from |
//! | `urn:issn:0947-6539`, or a URL that records with different titles have | the record's next identifier |

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use qel_model::oxrdf::NamedNode;

use super::resource::Resource;

/// Schemes in which a registry keeps identifiers apart. An ISSN is missing: it names a whole serial.
const UNIQUE_SCHEMES: [&str; 11] =
    ["urn", "doi", "hdl", "info", "ark", "tag", "uuid", "ivo", "isbn", "arxiv", "pmid"];
/// What identifiers in those schemes start with when many records have them.
const COLLECTIVE: [&str; 6] = [
    "urn:issn:",
    "urn:eissn:",
    "urn:issn-l:",
    "info:issn",
    "info:eu-repo/semantics/",
    "info:eu-repo/grantagreement/",
];
/// The repository names that EPrints, OJS, Omeka, Koha and others are installed with.
const DEFAULT_DOMAINS: [&str; 9] = [
    "generic.eprints.org",
    "ojs.pkp.sfu.ca",
    "ojs2.ojs.pkp.sfu.ca",
    "omp.pkp.sfu.ca",
    "ops.pkp.sfu.ca",
    "default.must.change",
    "dspace.myu.edu",
    "drupal-site.org",
    "invenio-rdm.org",
];
const PRIVATE_DOMAIN_LABELS: [&str; 6] =
    ["localhost", "localdomain", "local", "lan", "internal", "invalid"];
/// Parts of a name without a dot that many machines have, as in `oai:dspace-production:1`.
const GENERIC_WORDS: [&str; 26] = [
    "host",
    "dspace",
    "eprints",
    "ojs",
    "omeka",
    "koha",
    "invenio",
    "fedora",
    "islandora",
    "repo",
    "server",
    "test",
    "default",
    "www",
    "oai",
    "prod",
    "dev",
    "demo",
    "example",
    "local",
    "librar",
    "archiv",
    "journal",
    "ubuntu",
    "debian",
    "n/a",
];

const ESCAPED_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// Whether `identifier` is an IRI that no unrelated source would give to something else.
pub fn is_globally_unique(identifier: &str) -> bool {
    let lower = identifier.to_ascii_lowercase();
    let Some((scheme, rest)) = lower.split_once(':') else { return false };
    let is_unique = match rest.strip_prefix("//") {
        Some(rest) => {
            let authority = rest.split(['/', '?', '#']).next().unwrap_or(rest);
            let host = authority.rsplit('@').next().unwrap_or(authority);
            is_unique_name(host.split(':').next().unwrap_or(host))
        }
        None if scheme == "oai" => {
            rest.contains([':', '/']) && is_unique_name(rest.split(':').next().unwrap_or(rest))
        }
        // A scheme with a dot is a domain, as in `gov.noaa.nodc:0000016`.
        None if scheme.contains('.') => true,
        // An aggregator puts its own word before the identifier that it has harvested.
        None if let Some((_, own)) = lower.split_once(":oai:") => {
            is_unique_name(own.split(':').next().unwrap_or(own))
        }
        None => {
            UNIQUE_SCHEMES.contains(&scheme)
                && !COLLECTIVE.iter().any(|start| lower.starts_with(start))
        }
    };
    (is_unique || has_uuid(&lower)) && NamedNode::new(identifier).is_ok()
}

fn has_uuid(text: &str) -> bool {
    let is_uuid = |word: &str| word.split('-').map(str::len).eq([8, 4, 4, 4, 12]);
    text.split(|c: char| !c.is_ascii_hexdigit() && c != '-').any(is_uuid)
}

/// Whether a host or repository name belongs to one institution.
fn is_unique_name(name: &str) -> bool {
    if let Ok(address) = name.parse::<Ipv4Addr>() {
        return !(address.is_private() || address.is_loopback() || address.is_unspecified());
    }
    match name.rsplit_once('.') {
        Some((_, last)) => {
            !PRIVATE_DOMAIN_LABELS.contains(&last) && !DEFAULT_DOMAINS.contains(&name)
        }
        None => {
            name.contains(char::is_alphabetic)
                && !GENERIC_WORDS.iter().any(|word| name.contains(word))
        }
    }
}

/// The IRI of the OAI-PMH record `identifier` under the repository `base`.
pub(super) fn scoped_iri(identifier: &str, base: &str) -> NamedNode {
    NamedNode::new_unchecked(format!(
        "{base}#{}",
        utf8_percent_encode(identifier, NON_ALPHANUMERIC)
    ))
}

/// Gives IRIs to the keys that are meant to be unique in one file: `BASE#key`, and `BASE#key~2`
/// if the key comes again.
#[derive(Debug)]
pub(super) struct LocalNames {
    base: String,
    uses: HashMap<String, u64>,
}

impl LocalNames {
    /// Names under `base`, less any fragment.
    pub(super) fn new(base: &str) -> Self {
        Self { base: base.split('#').next().unwrap_or(base).to_owned(), uses: HashMap::new() }
    }

    /// A name that no earlier call has given.
    pub(super) fn next(&mut self, key: &str) -> NamedNode {
        let uses = self.uses.entry(key.to_owned()).or_default();
        *uses += 1;
        let repeat = if *uses > 1 { format!("~{uses}") } else { String::new() };
        NamedNode::new_unchecked(format!(
            "{}#{}{repeat}",
            self.base,
            utf8_percent_encode(key, ESCAPED_IN_NAMES)
        ))
    }
}

/// The guesses that different records have. Two records differ if their titles do, or if they are
/// in one format and their identifiers do. So a copy of a record, or the same in another format, is
/// still the same resource.
pub(super) fn shared_guesses<'a>(
    resources: impl Iterator<Item = &'a Resource>,
) -> HashSet<&'a str> {
    let (mut claims, mut shared) = (HashMap::<_, Vec<&Resource>>::new(), HashSet::new());
    for resource in resources {
        for guess in &resource.guesses {
            let earlier = claims.entry(guess.as_str()).or_default();
            let differs = |other: &&Resource| {
                let has_other_title = other.title.zip(resource.title).is_some_and(|(a, b)| a != b);
                let has_other_identifiers =
                    other.rule == resource.rule && other.guesses != resource.guesses;
                // Otherwise they are one OAI-PMH record in two formats.
                other.subject != resource.subject && (has_other_title || has_other_identifiers)
            };
            if earlier.iter().any(differs) {
                shared.insert(guess.as_str());
            } else if earlier.iter().all(|other| other.rule != resource.rule) {
                earlier.push(resource);
            }
        }
    }
    shared
}
