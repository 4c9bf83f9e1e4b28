use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use futures::StreamExt;
use qel_backend::{
    Backend, Change, ChangeStream, Context, Error, ErrorKind, Result, RowStream, Translation,
    WriteReport, async_trait, stream_of,
};
use qel_conformance::{Kit, Report};
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, BlankNode, GraphName, Quad, Term};
use qel_model::{
    Builtin, Capabilities, Feature, Level, Literal, Query, RowBatch, Summary, Support,
};

/// Each is a fault of its own kind, so that one run shows whether the kit finds them all.
#[derive(Clone, Copy, PartialEq)]
enum Lie {
    /// Declares an exact `like`, and ignores case.
    LikeIgnoresCase,
    /// Declares an inexact `<=`, and evaluates `<`.
    InexactLosesRows,
    /// Declares duplicates, and removes them.
    NoDuplicates,
    /// Declares passed-in bindings, and ignores them.
    IgnoresBindings,
    /// Declares `regex`, and declines every use.
    DeclinesRegex,
    /// Declares stable blank nodes, and relabels them.
    RelabelsBlankNodes,
    /// Says that it holds nothing.
    EmptySummary,
    /// Keeps the start of a write that breaks off.
    HalfWrites,
    /// Loads numbers as strings.
    DropsDatatypes,
}

/// A backend that asks the oracle, and respells one number as a real store might.
struct Subject {
    data: Mutex<Vec<Quad>>,
    lies: &'static [Lie],
    requests: AtomicUsize,
}

#[tokio::test]
async fn an_honest_backend_passes() {
    let report = check(&[]).await;
    assert!(report.passed(), "{report}");
}

#[tokio::test]
async fn every_lie_is_caught() {
    use Lie::*;
    let report = check(&[
        LikeIgnoresCase,
        InexactLosesRows,
        NoDuplicates,
        IgnoresBindings,
        DeclinesRegex,
        RelabelsBlankNodes,
        EmptySummary,
        HalfWrites,
    ])
    .await;
    for (start, rest) in [
        ("direct: case like-case", ""),
        ("direct: probe", "qel:lessOrEqual(A, 1)"),
        ("direct: probe", "with duplicates"),
        ("direct: probe", "passed-in bindings"),
        ("claim of qel:regex", ""),
        ("blank nodes", ""),
        ("summary", ""),
        ("writes", ""),
    ] {
        let caught = report.failures().any(|line| line.starts_with(start) && line.contains(rest));
        assert!(caught, "no failure of {start} {rest}:\n{report}");
    }
}

#[tokio::test]
async fn a_store_may_respell_values_but_not_change_them() {
    let report = check(&[Lie::DropsDatatypes]).await;
    assert_eq!(report.failures().next(), Some("loading the library"));
    assert!(report.to_string().contains("missing: (<http://www.xyz.com/"), "{report}");
}

async fn check(lies: &'static [Lie]) -> Report {
    let open = |mut data: Vec<Quad>| async move {
        for quad in &mut data {
            match &quad.object {
                Term::Literal(number) if number.datatype() != xsd::INTEGER => {}
                Term::Literal(number) if lies.contains(&Lie::DropsDatatypes) => {
                    quad.object = oxrdf::Literal::from(number.value()).into();
                }
                Term::Literal(number) if number.value() == "01" => {
                    quad.object = oxrdf::Literal::from(1).into();
                }
                _ => {}
            }
        }
        let subject = Subject { data: Mutex::new(data), lies, requests: AtomicUsize::new(0) };
        Ok(Arc::new(subject) as Arc<dyn Backend>)
    };
    Kit::new(open).with_seeds(0..1).check().await
}

impl Subject {
    fn tells(&self, lie: Lie) -> bool {
        self.lies.contains(&lie)
    }

    fn misread(&self, query: &Query) -> Query {
        let mut query = query.clone();
        query.goal.keep_duplicates &= !self.tells(Lie::NoDuplicates);
        query.goal.body.retain_mut(|literal| {
            if let Literal::Builtin(call) = literal {
                call.builtin = match call.builtin {
                    Builtin::Like if self.tells(Lie::LikeIgnoresCase) => Builtin::Ilike,
                    Builtin::LessOrEqual if self.tells(Lie::InexactLosesRows) => Builtin::LessThan,
                    other => other,
                };
            }
            !(matches!(literal, Literal::Table(_)) && self.tells(Lie::IgnoresBindings))
        });
        query
    }

    fn data(&self) -> std::sync::MutexGuard<'_, Vec<Quad>> {
        self.data.lock().expect("no test panics with the lock")
    }
}

#[async_trait]
impl Backend for Subject {
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
            .with_level(Level::Disjunctive)
            .with_builtins([Builtin::Like, Builtin::Regex], Support::Exact)
            .with_builtins([Builtin::LessOrEqual], Support::Inexact)
            .with_features([Feature::Duplicates, Feature::Bindings, Feature::StableBlankNodes])
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        let has_regex = qel_rules::needs(query).support(Builtin::Regex).is_some();
        if has_regex && self.tells(Lie::DeclinesRegex) {
            return Err(Error::unsupported("no regular expressions"));
        }
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, _: &Context) -> Result<RowStream> {
        let answer = qel_oracle::evaluate(&self.misread(query), &self.data())
            .map_err(|error| Error::caused_by(ErrorKind::Failed, &error))?;
        let request = self.requests.fetch_add(1, Ordering::Relaxed);
        let relabel = |cell: &Option<Term>| match cell {
            Some(Term::BlankNode(node)) if self.tells(Lie::RelabelsBlankNodes) => {
                Some(BlankNode::new_unchecked(format!("r{request}{}", node.as_str())).into())
            }
            _ => cell.clone(),
        };
        let mut rows = RowBatch::new(query.goal.columns.len());
        for row in answer.rows() {
            let row: Vec<_> = row.iter().map(relabel).collect();
            rows.push_terms(row.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
        }
        Ok(stream_of(rows))
    }

    async fn describe(&self, _: &Context) -> Result<Option<Summary>> {
        Ok(self.tells(Lie::EmptySummary).then(Summary::empty))
    }

    async fn write(&self, mut changes: ChangeStream, _: &Context) -> Result<WriteReport> {
        let triple = |quad: &Quad| Quad { graph_name: GraphName::DefaultGraph, ..quad.clone() };
        let mut data: HashSet<_> = self.data().iter().map(triple).collect();
        while let Some(change) = changes.next().await {
            match change? {
                Change::Insert(rows) => data.extend(statements(&rows)),
                Change::Delete(rows) => data = &data - &statements(&rows),
            }
            if self.tells(Lie::HalfWrites) {
                *self.data() = data.iter().cloned().collect();
            }
        }
        *self.data() = data.into_iter().collect();
        Ok(WriteReport::default())
    }
}

fn statements(rows: &RowBatch) -> HashSet<Quad> {
    let line = |row: qel_model::Row<'_>| {
        row.cells().take(3).flatten().map(|term| format!("{term} ")).collect::<String>() + "."
    };
    rows.rows().map(|row| line(row).parse().expect("a row is a statement")).collect()
}
