//! Puts a query around a pattern: a listing, a page, the top rows, aggregates, `ASK` or a graph.

use fastrand::Rng;

use super::condition::pick;
use super::graph::{Graph, Kind};
use super::pattern::Pattern;

/// The query of `seed`.
pub(super) fn query<'a>(graph: &'a Graph<'a>, seed: u64) -> String {
    let mut pattern = Pattern::generate(graph, Rng::with_seed(seed));
    let query = match pattern.rng.usize(..12) {
        0..=2 => Some(listing(&mut pattern)),
        3 | 4 => top_rows(&mut pattern),
        5..=7 => grouped(&mut pattern),
        8 => Some(format!("SELECT ({} AS ?value) {}", aggregate(&mut pattern), pattern.text())),
        9 => describe(&mut pattern),
        10 if pattern.is_selective => construct(&mut pattern),
        10 => Some(format!("ASK {}", pattern.text())),
        _ => None,
    };
    query.unwrap_or_else(|| format!("SELECT (COUNT(*) AS ?count) {}", pattern.text()))
}

fn listing(pattern: &mut Pattern<'_>) -> String {
    let limit = match pick(&mut pattern.rng, [10, 100, 1000]) {
        _ if pattern.is_selective => String::new(),
        limit => format!(" LIMIT {limit}"),
    };
    format!("SELECT {} {}{limit}", projection(pattern), pattern.text())
}

fn top_rows(pattern: &mut Pattern<'_>) -> Option<String> {
    let key = pattern.choose(|it| it.kind.is_ordered())?.name;
    let rng = &mut pattern.rng;
    let (direction, offset) = (pick(rng, ["ASC", "DESC"]), pick(rng, ["", "", " OFFSET 20"]));
    // With `DISTINCT`, the order of rows that lack the key is not defined.
    let columns = match projection(pattern) {
        columns if columns.starts_with("DISTINCT") => format!("DISTINCT {key}"),
        columns => columns,
    };
    Some(format!(
        "SELECT {columns} {} ORDER BY {direction}({key}){offset} LIMIT 10",
        pattern.text()
    ))
}

fn grouped(pattern: &mut Pattern<'_>) -> Option<String> {
    let (key, aggregate) = (pattern.choose(|_| true)?.name, aggregate(pattern));
    let having = pick(&mut pattern.rng, ["", "", " HAVING(COUNT(*) > 1)"]);
    let top = if pattern.is_selective { "" } else { " ORDER BY DESC(?value) LIMIT 10" };
    Some(format!(
        "SELECT {key} ({aggregate} AS ?value) {} GROUP BY {key}{having}{top}",
        pattern.text()
    ))
}

fn describe(pattern: &mut Pattern<'_>) -> Option<String> {
    let x = pattern.choose(|it| it.is_certain && it.kind == Kind::Iri)?.name;
    let group = pattern.text();
    Some(format!("DESCRIBE {x} {{ SELECT DISTINCT {x} {group} ORDER BY DESC({x}) LIMIT 3 }}"))
}

fn construct(pattern: &mut Pattern<'_>) -> Option<String> {
    let (s, o) = (&pattern.choose(|it| it.kind == Kind::Iri)?.name, pattern.choose(|_| true)?.name);
    Some(format!("CONSTRUCT {{ {s} <http://example.org/related> {o} }} {}", pattern.text()))
}

fn projection(pattern: &mut Pattern<'_>) -> String {
    let Pattern { variables, rng, .. } = pattern;
    let names: Vec<_> =
        variables.iter().filter(|_| rng.bool()).map(|it| it.name.as_str()).collect();
    match rng.usize(..3) {
        _ if names.is_empty() => "*".to_owned(),
        0 => format!("DISTINCT {}", names.join(" ")),
        _ => names.join(" "),
    }
}

fn aggregate(pattern: &mut Pattern<'_>) -> String {
    let mut options = vec!["COUNT(*)".to_owned()];
    if let Some(x) = pattern.choose(|_| true) {
        options.extend([format!("COUNT({})", x.name), format!("COUNT(DISTINCT {})", x.name)]);
    }
    // Stores differ on whether an unbound value is skipped or makes the aggregate an error.
    if let Some(x) = pattern.choose(|it| it.is_certain && it.kind.is_ordered()) {
        options.extend(["MIN", "MAX"].map(|function| format!("{function}({})", x.name)));
    }
    if let Some(x) = pattern.choose(|it| it.is_certain && it.kind == Kind::Number) {
        options
            .extend(["SUM", "AVG", "SUM", "AVG"].map(|function| format!("{function}({})", x.name)));
    }
    pick(&mut pattern.rng, options)
}
