//! The backend: it fetches the records that a query may match, and evaluates the query on them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::TryStreamExt;
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Result, RowStream, SourceConfig, Translation,
    async_trait, blocking_stream,
};
use qel_engine::{Store, StoreBuilder};
use qel_model::{Capabilities, NodeSummary, PropertySummary, Query, Summary};
use qel_xml_mapping::Mapping;

use crate::client::{Client, Diagnostic, Page};
use crate::cql::{Cql, Unsupported, Word};
use crate::options::Settings;
use crate::record::{HASH_MARK, Mapper, Memory, Record};
use crate::search::{self, Planner};

/// What is tried in turn, unless the options say. An empty schema is the catalogue's default.
const VERSIONS: [&str; 3] = ["1.2", "1.1", "2.0"];
const SCHEMAS: [&str; 6] = ["marcxml", "MARC21-xml", "mods", "dc", "oai_dc", ""];
/// The planner is told this size, so that it sends a catalogue keys and does not download it.
const ASSUMED_RECORDS: u64 = 10_000_000;

/// A library catalogue as a source. Each query searches it anew.
pub struct Sru {
    settings: Settings,
    mapping: Mapping,
    client: Client,
    dialect: Mutex<Dialect>,
    memory: Mutex<Memory>,
}

/// What the catalogue's diagnostics have taught so far.
#[derive(Clone, Default, PartialEq)]
struct Dialect {
    /// Places in [`VERSIONS`] and [`SCHEMAS`].
    version: usize,
    schema: usize,
    unsupported: Unsupported,
}

/// Why fetching stopped.
enum FetchError {
    /// The catalogue refused something that can be asked in another way.
    DialectChanged,
    Failed(Error),
}

impl From<Error> for FetchError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Sru {
    /// Reads the options. The catalogue is first contacted by a query.
    ///
    /// # Errors
    /// When the configuration is wrong.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let (settings, source) = (Settings::of(source)?, source.clone());
        let open = move |_: &Context| {
            let mapping = match &settings.options.mapping {
                Some(path) => Mapping::read(&source.resolve(path))
                    .map_err(|error| Error::in_option("mapping", error))?,
                None => Mapping::built_in(),
            };
            let client = Client::new(settings.url.clone(), settings.options.lenient)?;
            Ok(Self {
                settings,
                mapping,
                client,
                dialect: Mutex::default(),
                memory: Mutex::default(),
            })
        };
        context.run_blocking(open).await
    }

    /// The recent records that `query` needs, and the searches for the others.
    fn plan(&self, query: &Query, dialect: &Dialect) -> Result<(Vec<Arc<Record>>, Vec<Cql>)> {
        let planner =
            Planner { indexes: &self.settings.indexes, unsupported: &dialect.unsupported };
        let plan = planner.plan(query)?;
        let Some(subjects) = &plan.subjects else { return Ok((Vec::new(), plan.searches)) };
        let (memory, mut recent, mut missing) = (lock(&self.memory), Vec::new(), Vec::new());
        for subject in subjects {
            match memory.get(subject) {
                Some(record) => recent.push(record),
                None => missing.extend(
                    subject.strip_prefix(&self.settings.name).and_then(|it| it.strip_prefix('#')),
                ),
            }
        }
        let by_id =
            planner.by_id(&missing).filter(|_| !missing.iter().any(|id| id.starts_with(HASH_MARK)));
        Ok((recent, if missing.is_empty() { Vec::new() } else { by_id.unwrap_or(plan.searches) }))
    }

    async fn fetch(
        &self,
        query: &Query,
        dialect: &Dialect,
        context: &Context,
    ) -> Result<Vec<Arc<Record>>, FetchError> {
        let (mut records, searches) = self.plan(query, dialect)?;
        let Settings { name, options, .. } = &self.settings;
        let mut mapper = Mapper {
            mapping: self.mapping.clone(),
            base: name.clone(),
            omissions: Default::default(),
            warnings: BTreeSet::new(),
        };
        'searches: for search in &searches {
            let (mut received, mut announced) = (0, None);
            while announced.is_none_or(|found| received < found) {
                let page =
                    self.page(search, received + 1, options.page_size, dialect, context).await?;
                let found = *announced.get_or_insert(page.found);
                if page.found != found || (page.records.is_empty() && received < found) {
                    let message = format!(
                        "the catalogue found {found} records for {search}, and after {received} of them sent no more of that result"
                    );
                    return Err(Error::new(ErrorKind::Truncated, message).into());
                }
                if found > options.max_records
                    && (query.goal.limit.is_none() || received >= options.max_records)
                {
                    return Err(self.too_many(search, found, dialect).into());
                }
                received += page.records.len() as u64;
                context
                    .report_progress(&format!("Searching {name}: {received} of {found} records"));
                mapper.warnings.extend(page.warnings);
                let mapped;
                (mapper, mapped) = context
                    .run_blocking(move |_| mapper.map(&page.records).map(|it| (mapper, it)))
                    .await?;
                lock(&self.memory).insert(&mapped);
                records.extend(mapped);
                if has_enough(query, &records, context).await? {
                    break 'searches;
                }
            }
        }
        if searches.iter().any(Cql::has_open_start) {
            let doubt = "a pattern that starts inside a word finds only as much as the catalogue does for `*word`";
            mapper.warnings.insert(doubt.to_owned());
        }
        for warning in
            mapper.warnings.into_iter().chain(mapper.omissions.warnings(options.list_unread))
        {
            context.notify(Notice::Warning(format!("{name}: {warning}")));
        }
        Ok(records)
    }

    async fn page(
        &self,
        search: &Cql,
        start: u64,
        size: u64,
        dialect: &Dialect,
        context: &Context,
    ) -> Result<Page, FetchError> {
        let mut page = self.request(search, start, size, dialect, context).await?;
        // 61 is "first record position out of range", with which some answer a search without hits.
        let Some(diagnostic) = page.diagnostic.take().filter(|it| it.code != 61 || page.found > 0)
        else {
            return Ok(page);
        };
        let adapted = self.adapt(dialect.clone(), &diagnostic, search, context).await?;
        if adapted == *dialect {
            let message = format!("the catalogue answered {search} with: {}", diagnostic.message);
            return Err(Error::new(ErrorKind::Failed, message).into());
        }
        *lock(&self.dialect) = adapted;
        Err(FetchError::DialectChanged)
    }

    async fn request(
        &self,
        search: &Cql,
        start: u64,
        size: u64,
        dialect: &Dialect,
        context: &Context,
    ) -> Result<Page> {
        let options = &self.settings.options;
        let [search, start, size] = [search.to_string(), start.to_string(), size.to_string()];
        let version = options.version.as_deref().unwrap_or(VERSIONS[dialect.version]);
        let schema = options.record_schema.as_deref().unwrap_or(SCHEMAS[dialect.schema]);
        let arguments = [
            ("version", version),
            ("query", &search),
            ("startRecord", &start),
            ("maximumRecords", &size),
            ("recordSchema", schema),
        ];
        self.client
            .search(
                &Vec::from_iter(arguments.into_iter().filter(|(_, value)| !value.is_empty())),
                context,
            )
            .await
    }

    /// `dialect` without what `diagnostic` refuses. The codes are those of SRU's list of diagnostics.
    async fn adapt(
        &self,
        mut dialect: Dialect,
        diagnostic: &Diagnostic,
        search: &Cql,
        context: &Context,
    ) -> Result<Dialect> {
        let options = &self.settings.options;
        match diagnostic.code {
            5 if options.version.is_none() => {
                dialect.version = (dialect.version + 1).min(VERSIONS.len() - 1)
            }
            6 | 66 | 67 if options.record_schema.is_none() => {
                dialect.schema = (dialect.schema + 1).min(SCHEMAS.len() - 1)
            }
            // A diagnostic need not say which index it means, so each is tried alone.
            15 | 16 => {
                for index in search
                    .terms()
                    .into_iter()
                    .map(|(index, _)| index.to_owned())
                    .collect::<BTreeSet<_>>()
                {
                    let probe = Cql::Term { index: index.clone(), word: Word::whole("qel") };
                    let refusal = self.request(&probe, 1, 0, &dialect, context).await?.diagnostic;
                    dialect
                        .unsupported
                        .indexes
                        .extend(refusal.filter(|it| [15, 16].contains(&it.code)).map(|_| index));
                }
            }
            28..=30 | 49 if search.has_open_start() => dialect.unsupported.open_starts = true,
            28..=30 | 49 => dialect.unsupported.open_ends = true,
            _ => {}
        }
        Ok(dialect)
    }

    fn too_many(&self, search: &Cql, found: u64, dialect: &Dialect) -> Error {
        let lacking =
            Vec::from_iter(dialect.unsupported.indexes.iter().map(String::as_str)).join(", ");
        let lacking = if lacking.is_empty() {
            lacking
        } else {
            format!("; the catalogue has no {lacking}, so name its own in `indexes`")
        };
        let most = self.settings.options.max_records;
        let advice = "give a title, a name, a subject or an ISBN, or a `limit`";
        Error::new(
            ErrorKind::Limit,
            format!(
                "{search} finds {found} records, and `max-records` is {most}: {advice}{lacking}"
            ),
        )
    }
}

#[async_trait]
impl Backend for Sru {
    fn capabilities(&self) -> Capabilities {
        search::capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        let dialect = lock(&self.dialect).clone();
        let (_, searches) = self.plan(query, &dialect)?;
        let mut lines: Vec<_> = searches.iter().map(Cql::to_string).collect();
        // A plan shows a bound join before its keys are known.
        if searches == [Cql::ALL_RECORDS] {
            let indexes = self.settings.indexes.of_properties_in(query).join(", ");
            lines.extend(
                (!indexes.is_empty())
                    .then(|| format!("or, with the keys of a join, a search in {indexes}")),
            );
        }
        Ok(Translation::new("cql", lines.join("\n")))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        for warning in self.mapping.warnings() {
            context.notify(Notice::Warning(warning.clone()));
        }
        // This ends, because each change takes one of finitely many things away.
        loop {
            let dialect = lock(&self.dialect).clone();
            match self.fetch(query, &dialect, context).await {
                Ok(records) => return Ok(evaluate(query, records, context)),
                Err(FetchError::DialectChanged) => {}
                Err(FetchError::Failed(error)) => return Err(error),
            }
        }
    }

    async fn describe(&self, _: &Context) -> Result<Option<Summary>> {
        let mut each = PropertySummary::default();
        (each.triples, each.subjects) = (ASSUMED_RECORDS, NodeSummary::empty());
        each.subjects.add_prefix(NodeSummary::prefix_of(&self.settings.name));
        (each.subjects.distinct, each.objects.distinct, each.objects.blank_nodes) =
            (ASSUMED_RECORDS, ASSUMED_RECORDS, false);
        let mut summary = Summary::default();
        summary.properties = self
            .mapping
            .properties()
            .into_iter()
            .map(|iri| (iri.to_owned(), each.clone()))
            .collect();
        Ok(Some(summary))
    }
}

fn evaluate(query: &Query, records: Vec<Arc<Record>>, context: &Context) -> RowStream {
    let query = query.clone();
    blocking_stream(context, move |sender| {
        let mut builder = StoreBuilder::default();
        records.iter().for_each(|record| record.write_to(&mut builder));
        Store::build(vec![builder])
            .map_err(|error| error.in_call(sender.context()))?
            .answer(&query, sender)
    })
}

/// Whether `records` already give all the rows that the query's `limit` allows.
async fn has_enough(query: &Query, records: &[Arc<Record>], context: &Context) -> Result<bool> {
    // With an offset, the rows would depend on how many records were fetched.
    let Some(limit) = query.goal.limit.filter(|_| query.goal.offset == 0) else { return Ok(false) };
    let rows = evaluate(query, records.to_vec(), context)
        .try_fold(0, async |count, batch| Ok(count + batch.len() as u64));
    Ok(rows.await? >= limit)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
