//! SPARQL that goes to the endpoint as the user wrote it.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use qel_backend::{Context, NativeQuery};

use crate::dialect::Dialect;
use crate::graphs;
use crate::http::Client;
use crate::select::Select;

/// How long an endpoint is taken to stay with or without named graphs.
const RECHECK_AFTER: Duration = Duration::from_secs(60);

/// Tells whether an endpoint's own answer to a query is the one that qel would compute.
#[derive(Default)]
pub(crate) struct NativeCheck(Mutex<Option<(Instant, bool)>>);

impl NativeCheck {
    /// It is not on Virtuoso, nor where the default graph may be a union of several graphs: many
    /// servers then match a triple once for each graph that holds it.
    pub(crate) async fn passes(
        &self,
        client: &Client,
        dialect: Dialect,
        context: &Context,
    ) -> bool {
        let graphs = client.settings.graphs.len();
        if dialect != Dialect::Standard || graphs > 0 {
            return dialect == Dialect::Standard && graphs == 1;
        }
        let known = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, passes)) = known().filter(|(time, _)| time.elapsed() < RECHECK_AFTER) {
            return passes;
        }
        // If the endpoint is failing, the translated query reports it.
        let Ok(has_named) = graphs::has_named(client, context).await else { return false };
        *known() = Some((Instant::now(), !has_named));
        !has_named
    }
}

/// `query`, taken apart as far as counting its solutions needs.
pub(crate) fn select(query: &NativeQuery) -> Select {
    let (prologue, rest) =
        query.text.split_at(query.text.len() - after_prologue(&query.text).len());
    let variables: Vec<_> = query.columns.iter().map(|name| format!("?{name}")).collect();
    let variables: Vec<_> = variables.iter().map(String::as_str).collect();
    Select {
        prologue: prologue.to_owned(),
        limit: final_limit(rest),
        reads_named_graphs: query.is_addressed,
        is_native: true,
        ..Select::plain(rest.to_owned(), &variables)
    }
}

/// What follows the comments and the `PREFIX` and `BASE` declarations at the start of `text`.
fn after_prologue(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let starts_with =
            |word: &str| text.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word));
        let end = match () {
            () if text.starts_with('#') => text.find(['\n', '\r']),
            () if starts_with("PREFIX") || starts_with("BASE") => text.find('>'),
            () => None,
        };
        let Some(end) = end else { return text };
        text = &text[end + 1..];
    }
}

/// The number in the `LIMIT` after the last brace, if there is one.
fn final_limit(query: &str) -> Option<u64> {
    let lines = query.rsplit('}').next()?.lines().filter_map(|line| line.split('#').next());
    let mut words = lines.flat_map(str::split_whitespace);
    words.find(|word| word.eq_ignore_ascii_case("LIMIT"))?;
    words.next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prologue_and_the_limit_are_found() {
        let prologue = "# select > 1\nbase <x:> PREFIX a: <x:y#>\n";
        let text =
            format!("{prologue}SELECT * {{ {{ SELECT * {{}} LIMIT 3 }} }} # LIMIT 4\nlimit 100");
        let select = select(&NativeQuery::new("sparql", text, Vec::new()));
        assert_eq!((&*select.prologue, select.limit), (prologue, Some(100)));
        assert_eq!(final_limit("SELECT * { { SELECT * {} LIMIT 3 } }"), None);
    }
}
