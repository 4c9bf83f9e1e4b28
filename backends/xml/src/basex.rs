//! A database on a BaseX server.

use std::path::PathBuf;

use futures::{StreamExt, stream};
use percent_encoding::percent_decode_str;
use qel_backend::{
    Backend, Context, Error, ErrorKind, Freshness, Result, RowStream, SourceConfig, Translation,
    async_trait,
};
use qel_model::{Capabilities, EncodedTerm, Query, RowBatch};
use qel_xml_mapping::Mapping;
use serde::Deserialize;
use url::Url;

use crate::options::{read_mapping, warn, with_mapping_option};
use crate::session::{Login, Session};
use crate::translate::{self, translate};

const DEFAULT_PORT: u16 = 1984;

const USAGE: &str = "write the URL as basex://USER@HOST[:PORT]/DATABASE[?mapping=FILE]";

/// A BaseX database as a source. Each query has a connection of its own.
pub struct BaseX {
    login: Login,
    mapping: Mapping,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    mapping: Option<PathBuf>,
    user: Option<String>,
    password: Option<String>,
}

impl BaseX {
    /// Checks that the database at `basex://USER:PASSWORD@HOST/DATABASE` opens.
    ///
    /// # Errors
    /// When the configuration is wrong, the server refuses, or there is no such database.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let source = with_mapping_option(source);
        let options: Options = source.parse_options()?;
        let mapping = read_mapping(options.mapping.as_deref(), &source)?;
        let login = login(&source.url, options)?;
        context.run(Session::open(&login, *context.limits())).await?;
        Ok(Self { login, mapping })
    }
}

#[async_trait]
impl Backend for BaseX {
    fn capabilities(&self) -> Capabilities {
        translate::capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, &self.mapping)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        warn(self.mapping.warnings(), context);
        let text = translate(query, &self.mapping)?.as_lines();
        let mut session = context.run(Session::open(&self.login, *context.limits())).await?;
        context.run(session.start(&text)).await?;
        let (width, context) = (query.goal.columns.len(), context.clone());
        let batches = stream::try_unfold(Some(session), move |session| {
            let context = context.clone();
            async move {
                let Some(session) = session else { return Ok(None) };
                context.run(next_batch(session, width, &context)).await.map(Some)
            }
        });
        Ok(batches.boxed())
    }

    async fn freshness(&self, _: &Context) -> Result<Freshness> {
        Ok(Freshness::Unknown)
    }
}

/// Some rows, and the session if there may be more.
async fn next_batch(
    mut session: Session,
    width: usize,
    context: &Context,
) -> Result<(RowBatch, Option<Session>)> {
    let mut rows = RowBatch::new(width);
    while let Some(line) = session.item().await? {
        context.add_received(line.len());
        push_line(&mut rows, &line)
            .ok_or_else(|| Error::new(ErrorKind::Data, "BaseX sent a malformed row"))?;
        if rows.is_full() {
            return Ok((rows, Some(session)));
        }
    }
    Ok((rows, None))
}

fn push_line(rows: &mut RowBatch, line: &str) -> Option<()> {
    let texts = line.split_terminator(',').map(|cell| percent_decode_str(cell).decode_utf8().ok());
    let texts: Vec<_> = texts.collect::<Option<_>>()?;
    let cells = (texts.iter())
        .map(|text| if text.is_empty() { Some(None) } else { EncodedTerm::new(text).map(Some) });
    let cells: Vec<_> = cells.collect::<Option<_>>()?;
    (cells.len() == rows.width()).then(|| rows.push(cells))
}

fn login(url: &str, options: Options) -> Result<Login> {
    let url = Url::parse(url).map_err(|why| Error::config(format!("{USAGE} ({why})")))?;
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let login = Login {
        host: url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned(),
        port: url.port().unwrap_or(DEFAULT_PORT),
        user: options.user.unwrap_or_else(|| decoded(url.username())),
        password: options.password.unwrap_or_else(|| decoded(url.password().unwrap_or_default())),
        database: decoded(url.path().trim_matches('/')),
    };
    let is_missing = [&login.host, &login.user, &login.database].iter().any(|part| part.is_empty());
    if is_missing || url.query().is_some() || login.user.contains('\0') {
        return Err(Error::config(USAGE));
    }
    if !login.database.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+".contains(c)) {
        return Err(Error::config("a database's name may hold letters, digits and `-_.+`"));
    }
    Ok(login)
}
