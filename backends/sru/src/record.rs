//! The records that searches bring, as triples, and the memory of recent ones.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use qel_backend::{Error, ErrorKind, Result};
use qel_model::{EncodedTerm, QuadSink};
use qel_xml_mapping::Mapping;
use qel_xml_mapping::catalogue::{Catalogue, Omissions, Origin, Reader};
use sha2::{Digest, Sha256};

use crate::client::RawRecord;

/// What the fragment of a record's IRI starts with if it has no identifier to search for.
pub(crate) const HASH_MARK: &str = "~";
/// Long enough for the later requests of one query.
const MEMORY_LIFETIME: Duration = Duration::from_secs(10 * 60);
const MEMORY_RECORDS: usize = 50_000;

/// Its subjects are `BASE#identifier`, or `BASE#~hash`. Every request gives a record the same.
pub(crate) struct Record {
    triples: Vec<[String; 3]>,
}

#[derive(Default)]
struct Triples(Vec<[String; 3]>);

impl QuadSink for Triples {
    fn push(&mut self, [subject, property, value, _]: [EncodedTerm<'_>; 4]) {
        self.0.push([subject, property, value].map(|term| term.as_str().to_owned()));
    }
}

/// Maps the records of one query.
pub(crate) struct Mapper {
    pub(crate) mapping: Mapping,
    pub(crate) base: String,
    pub(crate) omissions: Omissions,
    pub(crate) warnings: BTreeSet<String>,
}

impl Mapper {
    pub(crate) fn map(&mut self, records: &[RawRecord]) -> Result<Vec<Arc<Record>>> {
        let mapping = self.mapping.clone();
        let properties = mapping.properties();
        records.iter().map(|raw| self.map_one(raw, &properties).map(Arc::new)).collect()
    }

    fn map_one(&mut self, raw: &RawRecord, properties: &BTreeSet<&str>) -> Result<Record> {
        let (mut catalogue, mut triples) = (Catalogue::default(), Triples::default());
        let mut reader = Reader::new(&self.mapping, Origin::new(&self.base, "n"));
        let read = reader.read(&raw.xml, |batch| catalogue.add(batch, &mut triples));
        read.map_err(|why| Error::new(ErrorKind::Data, why.to_string()))?;
        self.omissions.merge(catalogue.finish(&mut triples));
        self.warnings.extend(reader.warnings());
        // The summary promises the mapping's properties, and RDF inside a record may have any.
        let Triples(mut triples) = triples;
        for [_, property, _] in triples.extract_if(.., |[_, property, _]| {
            !properties.contains(&property[1..property.len() - 1])
        }) {
            self.omissions.add_unread(&property);
        }
        // A subject that was guessed from a link could be shared with a record that was not fetched.
        let hash: String =
            Sha256::digest(&raw.data)[..10].iter().map(|byte| format!("{byte:02x}")).collect();
        let own_prefix = format!("<{}#", self.base);
        let mut names = HashMap::new();
        for subject in
            triples.iter().map(|[subject, ..]| subject).filter(|it| !it.starts_with(&own_prefix))
        {
            let suffix = if names.is_empty() { String::new() } else { format!("-{}", names.len()) };
            names
                .entry(subject.clone())
                .or_insert_with(|| format!("{own_prefix}{HASH_MARK}{hash}{suffix}>"));
        }
        for term in triples.iter_mut().flat_map(|[subject, _, value]| [subject, value]) {
            match names.get(term) {
                Some(name) => term.clone_from(name),
                None if term.starts_with("_:") => {
                    *term = format!("{own_prefix}{HASH_MARK}{hash}{term}>")
                }
                None => {}
            }
        }
        Ok(Record { triples })
    }
}

impl Record {
    pub(crate) fn write_to(&self, sink: &mut impl QuadSink) {
        for [subject, property, value] in &self.triples {
            sink.push([subject, property, value, "<urn:qel:sru>"].map(EncodedTerm::new_unchecked));
        }
    }

    fn subjects(&self) -> BTreeSet<&str> {
        self.triples.iter().map(|[subject, ..]| &subject[1..subject.len() - 1]).collect()
    }
}

/// Recent records by their subjects. A query that found a record often asks more about it next.
#[derive(Default)]
pub(crate) struct Memory(HashMap<String, (Instant, Arc<Record>)>);

impl Memory {
    pub(crate) fn get(&self, subject: &str) -> Option<Arc<Record>> {
        let (fetched, record) = self.0.get(subject)?;
        (fetched.elapsed() < MEMORY_LIFETIME).then(|| Arc::clone(record))
    }

    pub(crate) fn insert(&mut self, records: &[Arc<Record>]) {
        if self.0.len() > MEMORY_RECORDS {
            let mut times: Vec<_> = self.0.values().map(|(fetched, _)| *fetched).collect();
            let median = *times.select_nth_unstable(MEMORY_RECORDS / 2).1;
            self.0.retain(|_, (fetched, _)| *fetched > median);
        }
        for record in records {
            self.0.extend(
                record
                    .subjects()
                    .into_iter()
                    .map(|it| (it.to_owned(), (Instant::now(), Arc::clone(record)))),
            );
        }
    }
}
