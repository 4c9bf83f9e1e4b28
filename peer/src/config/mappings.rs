//! Reading the mappings and views that a configuration names.

use std::path::{Path, PathBuf};

use qel_formats::rdf;
use qel_mapping::Mapping;
use qel_model::Rule;

use crate::{Input, Result, SourceSpec};

/// The mapping that `source` calls `name`: a shipped one, an ontology or a file of rules.
pub(super) fn mapping(source: &SourceSpec, name: &str, base_dir: &Path) -> Result<Mapping> {
    let wrong = |cause: String| source.error(None, format!("mapping `{name}`: {cause}"));
    let path = base_dir.join(name);
    if Path::new(name).extension().is_none() {
        let known = Mapping::shipped_names().collect::<Vec<_>>().join(", ");
        return Mapping::shipped(name)
            .ok_or_else(|| wrong(format!("give a file with its extension, or one of {known}")));
    }
    if rdf::Format::of_path(&path).is_none() {
        return Ok(Mapping::of_rules(rules(&path)?)?);
    }
    let read = rdf::Input::file(&path).and_then(|file| rdf::Reader::new().triples(&file));
    let (triples, report) = read.map_err(|error| wrong(error.to_string()))?;
    // A guessed encoding is an error here too: see `rules` below.
    if let Some(guess) = report.warnings.into_iter().next() {
        return Err(wrong(guess));
    }
    Mapping::of_ontology(&triples)
        .ok_or_else(|| wrong("it states no equivalence, subproperty or subclass".to_owned()))
}

/// The views of all `paths` together, if there is any.
pub(crate) fn views(paths: &[PathBuf]) -> Result<Option<Mapping>> {
    let rules = paths.iter().map(|path| rules(path)).collect::<Result<Vec<_>>>()?;
    Ok((!paths.is_empty()).then(|| Mapping::of_views(rules.concat())).transpose()?)
}

pub(crate) fn rules(path: &Path) -> Result<Vec<Rule>> {
    let input = Input::read(path)?;
    // A guessed encoding is an error: a wrong guess would change what other peers are told,
    // and they would not see the warning.
    if let Some(guess) = input.warnings.first() {
        return Err(guess.clone().with_hint("save the file as UTF-8").into());
    }
    Ok(input.language.parse_rules(&input.text)?)
}
