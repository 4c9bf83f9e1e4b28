#![doc = include_str!("../README.md")]

mod conditions;
mod select;

use qel_backend::model::{Builtin, Capabilities, Feature, Level, Query, Support};
use qel_backend::rules::needs;
use qel_backend::{Descriptor, Error, Result, Translation, Translator};

qel_backend::register!(
    Descriptor::new("amos", "AmosQL, for translation only")
        .with_capabilities(capabilities)
        .with_translators(&[Translator::new("amosql", translate)])
);

/// What has a counterpart. Amos II holds every term as its text, and compares it so.
fn capabilities() -> Capabilities {
    use Builtin::{
        Equals, GreaterOrEqual, GreaterThan, Ilike, LessOrEqual, LessThan, Like, StringValue,
    };
    use Feature::{Aggregates, Duplicates, Expressions, Limit, Negation, Ordering};
    let comparisons = [Equals, LessThan, GreaterThan, LessOrEqual, GreaterOrEqual];
    Capabilities::default()
        .with_level(Level::Relational)
        .with_builtins(comparisons.into_iter().chain([Like, Ilike, StringValue]), Support::Inexact)
        .with_features([Negation, Aggregates, Ordering, Limit, Expressions, Duplicates])
}

fn translate(query: &Query) -> Result<Translation> {
    let mut needs = needs(query);
    needs.builtins.values_mut().for_each(|support| *support = Support::Inexact);
    let lacking = capabilities().lacks(&needs);
    if !lacking.is_empty() {
        return Err(no_counterpart(lacking.join(", ")));
    }
    Ok(Translation::new("amosql", select::statement(query)?))
}

fn no_counterpart(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("AmosQL over strings has no counterpart of {what}"))
}
