//! A source behind an RQL interpreter.

use std::fs::File;
use std::num::NonZeroU8;
use std::sync::Arc;

use qel_backend::model::{Capabilities, Feature, Query};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Opening, Result, RowStream, SourceConfig, Translation,
    async_trait, blocking_stream,
};

use crate::dialect::Dialect;
use crate::interpreter::Interpreter;
use crate::results;
use crate::translate::{Purpose, translate};

#[derive(Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Options {
    /// Arguments after those in the URL, which is no place for a secret.
    args: Vec<String>,
    parser_bug: bool,
    stable_blank_nodes: bool,
    processes: Option<NonZeroU8>,
}

struct Rql {
    dialect: Dialect,
    interpreter: Interpreter,
    stable_blank_nodes: bool,
}

pub(crate) fn open(config: SourceConfig, _: Context) -> Opening {
    Box::pin(async move { Ok(Arc::new(Rql::new(&config)?) as _) })
}

impl Rql {
    fn new(config: &SourceConfig) -> Result<Self> {
        let options: Options = config.parse_options()?;
        let (scheme, command) = config.url.split_once(':').unwrap_or_default();
        let dialect = match (scheme.eq_ignore_ascii_case("rql+sesame"), options.parser_bug) {
            (true, true) => return Err(Error::in_option("parser-bug", "only RSSDB has that bug")),
            (true, false) => Dialect::Sesame,
            (false, true) => Dialect::Rssdb2,
            (false, false) => Dialect::Rssdb,
        };
        let mut words = shlex::split(command)
            .ok_or_else(|| Error::config("the interpreter command has an unclosed quote"))?;
        words.extend(options.args);
        let processes = options.processes.map_or(4, |count| count.get().into());
        let interpreter = Interpreter::new(words, &config.base_dir, processes)?;
        Ok(Self { dialect, interpreter, stable_blank_nodes: options.stable_blank_nodes })
    }
}

#[async_trait]
impl Backend for Rql {
    fn capabilities(&self) -> Capabilities {
        let stable = self.stable_blank_nodes.then_some(Feature::StableBlankNodes);
        self.dialect.capabilities().with_features(stable)
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(translate(query, self.dialect, Purpose::Rechecked)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let plan = translate(query, self.dialect, Purpose::Rechecked)?;
        let run = context.run(self.interpreter.run(&plan.text)).await?;
        let (width, counter) = (query.goal.columns.len(), context.clone());
        Ok(blocking_stream(context, move |sender| {
            let file = File::open(run.result_file()).map_err(|cause| {
                Error::caused_by(ErrorKind::Failed, &cause).context("cannot open the result file")
            })?;
            let size = file.metadata().map_or(0, |metadata| metadata.len());
            counter.add_received(usize::try_from(size).unwrap_or(usize::MAX));
            results::read(&plan, width, file, sender)
        }))
    }
}
