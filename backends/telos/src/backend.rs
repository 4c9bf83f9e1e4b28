//! A ConceptBase server, or one module of it, as a source.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_backend::model::{Capabilities, EncodedTerm, Query, RowBatch};
use qel_backend::{
    Backend, BatchSender, ChangeStream, Context, Error, ErrorKind, Opening, Result, RowStream,
    SourceConfig, Translation, WriteReport, async_trait, blocking_stream,
};
use url::Url;

use crate::client::{Client, Labels};
use crate::frames::{SCHEMA, VERSION};
use crate::translate::{self, Request, Rules, SEPARATOR};
use crate::{names, write};

const DEFAULT_PORT: u16 = 4001;

#[derive(Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    user: Option<String>,
    rules: bool,
}

pub(crate) struct Telos {
    address: String,
    module: Option<String>,
    user: String,
    rules: Rules,
    writable: bool,
}

pub(crate) fn open(config: SourceConfig, context: Context) -> Opening {
    Box::pin(async move {
        let telos = Telos::new(&config)?;
        context.run(telos.prepare(&context)).await?;
        Ok(Arc::new(telos) as _)
    })
}

impl Telos {
    fn new(config: &SourceConfig) -> Result<Self> {
        let options: Options = config.parse_options()?;
        let malformed = || Error::config("the URL must be `telos://HOST[:PORT][/MODULE]`");
        let url = Url::parse(&config.url).map_err(|_| malformed())?;
        let is_plain =
            url.username().is_empty() && url.password().is_none() && url.query().is_none();
        let host = url.host_str().filter(|_| is_plain).ok_or_else(malformed)?;
        let module = Some(url.path().trim_matches('/')).filter(|module| !module.is_empty());
        let is_label = |name: &str| {
            name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
                && name.len() <= 64
        };
        if !module.is_none_or(is_label) {
            return Err(Error::config("a module's name is up to 64 letters, digits and `_`"));
        }
        let user = options.user.unwrap_or_else(|| "qel".to_owned());
        if !is_label(&user.replace(['.', '-', '@'], "_")) {
            return Err(Error::in_option("user", "expected up to 64 letters, digits and `_.-@`"));
        }
        Ok(Self {
            address: format!("{host}:{}", url.port().unwrap_or(DEFAULT_PORT)),
            module: module.map(str::to_owned),
            user,
            rules: if options.rules { Rules::Sent } else { Rules::Withheld },
            writable: config.writable,
        })
    }

    /// Creates the module if it may, and refuses data in a newer version of the mapping.
    async fn prepare(&self, context: &Context) -> Result<()> {
        let mut client = Client::enroll(&self.address, &self.user, context).await?;
        if let Some(module) = &self.module
            && let Err(missing) = client.enter_module(module).await
        {
            if !self.writable {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    format!("module `{module}` is missing, or closed to this user: {missing}"),
                ));
            }
            client.tell(&format!("{module} in Module end")).await?;
            client.enter_module(module).await?;
        }
        let versions = client.ask(SCHEMA, "QueryClass QelAnswer isA RdfMapping end").await?;
        client.leave().await;
        match versions.iter().find(|version| version.parse() != Ok(VERSION)) {
            Some(other) => Err(Error::new(
                ErrorKind::Data,
                format!(
                    "the RDF there has mapping version {other}, and this program reads {VERSION}"
                ),
            )),
            None => Ok(()),
        }
    }

    pub(crate) async fn connect(&self, context: &Context) -> Result<Client> {
        let mut client = Client::enroll(&self.address, &self.user, context).await?;
        if let Some(module) = &self.module {
            client.enter_module(module).await?;
        }
        Ok(client)
    }

    async fn answer(&self, request: Request, context: &Context) -> Result<Answer> {
        let mut client = self.connect(context).await?;
        let rows = client.ask(&request.hypothesis, &request.query_class).await?;
        let mut terms = request.vocabulary.terms;
        let unknown =
            rows.iter().flat_map(cells).filter(|it| names::is_long(it) && !terms.contains_key(*it));
        let long = long_terms(&mut client, unknown.collect()).await?;
        terms.extend(long);
        client.leave().await;
        Ok(Answer { rows, terms })
    }
}

#[async_trait]
impl Backend for Telos {
    fn capabilities(&self) -> Capabilities {
        translate::capabilities(self.rules)
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        translate::show(query, self.rules)
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let answer =
            context.run(self.answer(translate::translate(query, self.rules)?, context)).await?;
        let width = query.goal.columns.len();
        Ok(blocking_stream(context, move |sender| answer.send(width, sender)))
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        if !self.writable {
            return Err(Error::new(ErrorKind::Denied, "this source is not open for writing"));
        }
        context.run(write::apply(self, changes, context)).await
    }
}

struct Answer {
    rows: Labels,
    /// The terms that hashed names stand for. It may hold others too.
    terms: BTreeMap<String, String>,
}

impl Answer {
    fn send(&self, width: usize, sender: &BatchSender) -> Result<()> {
        let mut batch = RowBatch::new(width);
        let term = |cell: &str| names::term(cell).or_else(|| self.terms.get(cell).cloned());
        for row in self.rows.iter() {
            let terms: Option<Vec<_>> = cells(row).map(term).collect();
            let is_whole = |terms: &Vec<_>| terms.len() == width && row.starts_with(SEPARATOR);
            let terms = terms.filter(is_whole).ok_or_else(|| not_rdf(row))?;
            batch.push(terms.iter().map(|term| Some(EncodedTerm::new_unchecked(term))));
            if batch.is_full() {
                sender.send(batch.take())?;
            }
        }
        sender.send(batch)
    }
}

/// Reads the terms that are too long for their names.
async fn long_terms(client: &mut Client, wanted: BTreeSet<&str>) -> Result<Vec<(String, String)>> {
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let mut hypothesis = "QelWanted in Class isA RdfTerm end\n".to_owned();
    for name in &wanted {
        if !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            return Err(not_rdf(name));
        }
        hypothesis.push_str(&format!("{name} in QelWanted end\n"));
    }
    let row = translate::row(&["x".to_owned(), "y".to_owned()], "row");
    let formula = format!("$ exists x/QelWanted y/String (x part y) and {row} $");
    let rows = client.ask(&hypothesis, &translate::query_class(&formula)).await?;
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for mut row in rows.iter().map(cells) {
        parts.entry(row.next()).or_default().extend(row);
    }
    let join = |name: &str| {
        let term = names::join(name, parts.get(&Some(name)).cloned().unwrap_or_default());
        Ok((name.to_owned(), term.ok_or_else(|| not_rdf(name))?))
    };
    wanted.into_iter().map(join).collect()
}

fn cells(row: &str) -> impl Iterator<Item = &str> {
    row.split_terminator(SEPARATOR).skip(1)
}

fn not_rdf(answer: &str) -> Error {
    let answer: String = answer.chars().take(200).collect();
    Error::new(ErrorKind::Data, format!("the answer {answer:?} does not spell RDF terms"))
}
