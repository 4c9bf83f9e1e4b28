//! The RQL round trip: the `rql` backend, with `qel` itself as its interpreter.

use std::collections::HashMap;
use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use futures::{StreamExt, TryStreamExt, stream};
use qel_conformance::Kit;
use qel_peer::Context;
use qel_peer::backend::{self, Backend, RowStream, SourceConfig, Translation};
use qel_peer::model::oxrdf::{Quad, Term};
use qel_peer::model::{Capabilities, Query, RowBatch};

use crate::support::{QEL, Sandbox};

#[tokio::test]
async fn the_kit_passes_through_rql_and_its_result_file() {
    let (sandbox, stores) = (Sandbox::new(), AtomicUsize::new(0));
    let descriptors = backend::registered().unwrap();
    let open = descriptors.iter().find(|it| it.name == "rql").unwrap().open.unwrap();
    let kit = Kit::new(|data: Vec<Quad>| {
        fs::write(sandbox.path("data.nt"), qel_conformance::ntriples(&data)).unwrap();
        // Every other store has the old parser, and labels that the planner may send back.
        let is_odd = stores.fetch_add(1, Ordering::Relaxed) % 2 == 1;
        let mut config = SourceConfig::new(format!("rql:{}", interpreter("data.nt")))
            .with_option("parser-bug", is_odd)
            .with_option("stable-blank-nodes", is_odd);
        config.base_dir = sandbox.path("");
        async move {
            let source = open(config, Context::default()).await?;
            Ok(Arc::new(Remembering { source, answers: Mutex::default() }) as _)
        }
    });
    kit.with_seeds(0..1).with_data_adjusted(|data| data.retain(fits_xml)).run().await;
}

#[test]
fn an_iri_is_told_from_its_text_although_rql_cannot() {
    let sandbox = Sandbox::new();
    sandbox.write("d.nt", "<x:a> <x:/p> <x:b> .\n<x:c> <x:/p> \"x:b\" .\n");
    let source = shlex::try_quote(&format!("rql:{}", interpreter("d.nt"))).unwrap().into_owned();
    let question = format!("-e '?(X) :- <x:/p>(X, <x:b>) .' --source {source}");
    assert_eq!(sandbox.run(&format!("query {question}")).output(), "?X\n<x:a>\n");
    assert!(sandbox.run(&format!("explain {question}")).output().contains("R1 like \"x:b\""));
}

/// Asks each query once. The planner repeats many, and each would start a process.
struct Remembering {
    source: Arc<dyn Backend>,
    answers: Mutex<HashMap<String, Vec<RowBatch>>>,
}

#[backend::async_trait]
impl Backend for Remembering {
    fn capabilities(&self) -> Capabilities {
        self.source.capabilities()
    }

    fn translate(&self, query: &Query) -> backend::Result<Translation> {
        self.source.translate(query)
    }

    async fn execute(&self, query: &Query, context: &Context) -> backend::Result<RowStream> {
        let key = serde_json::to_string(query).unwrap();
        let known = self.answers.lock().unwrap().get(&key).cloned();
        let batches = match known {
            Some(batches) => batches,
            None => self.source.execute(query, context).await?.try_collect().await?,
        };
        self.answers.lock().unwrap().insert(key, batches.clone());
        Ok(stream::iter(batches).map(Ok).boxed())
    }
}

fn interpreter(data: &str) -> String {
    let qel = shlex::try_quote(QEL).unwrap();
    format!(
        "{qel} query {{query-file}} --data {data} --format rssdb --entailment none --state state"
    )
}

fn fits_xml(quad: &Quad) -> bool {
    let is_forbidden = |c: char| c < ' ' && !matches!(c, '\t' | '\n' | '\r');
    !matches!(&quad.object, Term::Literal(literal) if literal.value().contains(is_forbidden))
}
