//! A complete harvest as RDF in memory.

use qel_backend::{Context, Result};
use qel_engine::{Store, StoreBuilder};
use qel_model::Summary;
use qel_xml_mapping::Mapping;
use qel_xml_mapping::catalogue::{Catalogue, Origin, Reader};

use crate::cache::Cache;
use crate::options::Settings;
use crate::state::Harvest;

pub(crate) struct Snapshot {
    pub(crate) store: Store,
    pub(crate) summary: Summary,
    pub(crate) harvest: Harvest,
    /// What the mapping left out, and whether there was anything to map.
    pub(crate) warnings: Vec<String>,
}

struct Loader {
    reader: Reader,
    catalogue: Catalogue,
    builder: StoreBuilder,
    is_empty: bool,
}

impl Snapshot {
    pub(crate) async fn load(
        cache: &Cache,
        mapping: &Mapping,
        settings: &Settings,
        context: &Context,
    ) -> Result<Self> {
        let mut origin = Origin::new(&settings.name, "r");
        (origin.is_harvested, origin.limits) = (true, *context.limits());
        let reader = Reader::new(mapping, origin);
        let loader = Loader {
            reader,
            catalogue: Catalogue::default(),
            builder: StoreBuilder::default(),
            is_empty: true,
        };
        let visit = |loader: &mut Loader, _: &str, xml: &str| {
            loader.is_empty = false;
            Ok(loader.reader.read(xml, |batch| loader.catalogue.add(batch, &mut loader.builder))?)
        };
        let (Loader { reader, catalogue, mut builder, is_empty }, harvest) =
            cache.read(loader, visit, context).await?;
        let list_unread = settings.options.list_unread;
        let build = move |context: &Context| {
            let mut warnings = catalogue.finish(&mut builder).warnings(list_unread);
            warnings.extend(reader.warnings());
            if harvest.skipped > 0 {
                warnings.push(format!(
                    "{} of the records could not be read, and were skipped",
                    harvest.skipped
                ));
            }
            if is_empty {
                let hint =
                    "check `sets`, `from` and `until`; `qel inspect` lists the sets and formats";
                warnings.push(format!("the harvest has no records: {hint}"));
            }
            let store = Store::build(vec![builder]).map_err(|error| error.in_call(context))?;
            Ok(Self { summary: store.summary(), store, harvest, warnings })
        };
        context.run_blocking(build).await
    }
}
