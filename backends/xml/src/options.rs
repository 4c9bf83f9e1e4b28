//! The options that both kinds of source have.

use std::path::Path;

use qel_backend::{Context, Error, Notice, Result, SourceConfig};
use qel_xml_mapping::Mapping;

/// Splits off the `?mapping=FILE` that a URL may end in, and makes it an option.
pub(crate) fn with_mapping_option(source: &SourceConfig) -> SourceConfig {
    let Some((url, file)) = source.url.rsplit_once("?mapping=") else { return source.clone() };
    let mut source = source.clone().with_option("mapping", file);
    source.url = url.to_owned();
    source
}

/// The mapping in `file`, or the built-in one.
pub(crate) fn read_mapping(file: Option<&Path>, source: &SourceConfig) -> Result<Mapping> {
    let Some(file) = file else { return Ok(Mapping::built_in()) };
    Mapping::read(&source.resolve(file)).map_err(|error| Error::in_option("mapping", error))
}

pub(crate) fn warn(warnings: &[String], context: &Context) {
    warnings.iter().for_each(|warning| context.notify(Notice::Warning(warning.clone())));
}
