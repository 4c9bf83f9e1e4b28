//! A complete harvest as RDF in memory.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qel_backend::{Context, Result};
use qel_engine::{Store, StoreBuilder};
use qel_model::Summary;
use qel_model::oxrdf::{LiteralRef, NamedNode, NamedNodeRef, Term};
use qel_xml_mapping::Mapping;
use roxmltree::Document;

use crate::cache::Cache;
use crate::response::{children, texts};
use crate::state::Harvest;

/// The elements of a record's header that become properties.
const HEADER: [(&str, NamedNodeRef<'_>); 2] = [
    ("datestamp", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/datestamp")),
    ("setSpec", NamedNodeRef::new_unchecked("http://www.openarchives.org/OAI/2.0/setSpec")),
];

pub(crate) struct Snapshot {
    pub(crate) store: Store,
    pub(crate) summary: Summary,
    pub(crate) harvest: Harvest,
    /// The records in which the mapping found nothing.
    pub(crate) unmapped: u64,
}

impl Snapshot {
    /// `base_url` helps to name the records whose identifiers are not IRIs.
    pub(crate) async fn load(
        cache: &Cache,
        mapping: Mapping,
        base_url: String,
        context: &Context,
    ) -> Result<Self> {
        let reader = Reader { mapping, base_url, builder: StoreBuilder::default(), unmapped: 0 };
        let visit = |reader: &mut Reader, identifier: &str, xml: &str| {
            reader.add(identifier, &Document::parse(xml)?);
            Ok(())
        };
        let (Reader { builder, unmapped, .. }, harvest) =
            cache.read(reader, visit, context).await?;
        let build = move |context: &Context| {
            let store = Store::build(vec![builder]).map_err(|error| error.in_call(context))?;
            Ok(Self { summary: store.summary(), store, harvest, unmapped })
        };
        context.run_blocking(build).await
    }
}

struct Reader {
    mapping: Mapping,
    base_url: String,
    builder: StoreBuilder,
    unmapped: u64,
}

impl Reader {
    fn add(&mut self, identifier: &str, document: &Document<'_>) {
        let item = Term::from(NamedNode::new(identifier).unwrap_or_else(|_| {
            let escaped = utf8_percent_encode(identifier, NON_ALPHANUMERIC);
            NamedNode::new_unchecked(format!("{}#{escaped}", self.base_url))
        }));
        let mut first_subject = None;
        for record in self.mapping.records(document) {
            let subject = record.subject().unwrap_or_else(|| item.clone());
            for (property, value) in record.values() {
                self.builder.insert([subject.as_ref(), property.into(), value.as_ref()]);
            }
            first_subject.get_or_insert(subject);
        }
        self.unmapped += u64::from(first_subject.is_none());
        let subject = first_subject.unwrap_or(item);
        let records = children(document.root_element(), "record");
        for header in records.flat_map(|record| children(record, "header")) {
            for (name, property) in HEADER {
                for text in texts(header, name).map(LiteralRef::new_simple_literal) {
                    self.builder.insert([subject.as_ref(), property.into(), text.into()]);
                }
            }
        }
    }
}
