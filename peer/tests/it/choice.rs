//! Choosing among backends and opening sources, through the library.

use std::future;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use qel_backend::{
    Backend, Descriptor, Error, ErrorKind, Opening, RowStream, Translation, TriplePattern,
    async_trait, register, stream_of,
};
use qel_model::oxrdf::{Literal, NamedNode, Triple};
use qel_model::{Capabilities, Feature, Level, Query};
use qel_peer::{Context, Notice, Peer, PeerBuilder, Result, SourceSpec};
use tokio::sync::Barrier;

/// A store whose one triple tells its name.
struct Named(&'static str, Capabilities);

#[async_trait]
impl Backend for Named {
    fn capabilities(&self) -> Capabilities {
        self.1.clone()
    }

    fn translate(&self, query: &Query) -> qel_backend::Result<Translation> {
        Ok(Translation::new("pattern", TriplePattern::of(query)?.to_string()))
    }

    async fn execute(&self, query: &Query, _: &Context) -> qel_backend::Result<RowStream> {
        let iri = NamedNode::new("x:name").unwrap();
        let triple = Triple::new(iri.clone(), iri, Literal::from(self.0));
        Ok(stream_of(TriplePattern::of(query)?.rows([&triple])))
    }
}

fn open(name: &'static str, capabilities: Capabilities) -> Opening {
    Box::pin(future::ready(Ok(Arc::new(Named(name, capabilities)) as _)))
}

fn can(feature: Feature) -> Capabilities {
    Capabilities::default().with_features([feature])
}

register! {
    Descriptor::new("modest", "").with_capabilities(|| can(Feature::Ordering))
        .opens(&["both"], |_, _| open("modest", can(Feature::Ordering)))
}
register! {
    Descriptor::new("proud", "").with_capabilities(Capabilities::all)
        .opens(&["both"], |_, _| open("proud", can(Feature::Negation)))
}
register!(Descriptor::new("paper", "translates only"));
register!(Descriptor::new("hung", "").opens(&["hung"], |_, _| Box::pin(future::pending())));
register! {
    Descriptor::new("pair", "opens only together with another").opens(&["pair"], |_, _| {
        static BOTH: LazyLock<Barrier> = LazyLock::new(|| Barrier::new(2));
        Box::pin(async {
            BOTH.wait().await;
            open("pair", Capabilities::default()).await
        })
    })
}

static IS_UP: AtomicBool = AtomicBool::new(false);
register! {
    Descriptor::new("late", "").opens(&["late"], |_, _| match IS_UP.load(Ordering::Relaxed) {
        true => open("late", Capabilities::default()),
        false => Box::pin(future::ready(Err(Error::new(ErrorKind::Unavailable, "it is down")))),
    })
}

/// The names of the backends that answer, or the error.
async fn answerers(builder: PeerBuilder, context: &Context) -> String {
    let ask = async || -> Result<_> {
        builder.open(context).await?.query("?- <x:name>(_, N) .", context).await?.to_rows().await
    };
    match ask().await {
        Ok(rows) => rows.iter().flatten().flatten().map(ToString::to_string).collect(),
        Err(error) => error.to_string(),
    }
}

async fn chosen(source: SourceSpec) -> String {
    answerers(Peer::builder().source(source), &Context::default()).await
}

#[tokio::test]
async fn the_most_capable_backend_that_meets_the_requirements_is_chosen() {
    let source = || SourceSpec::new("both:");
    assert_eq!(chosen(source()).await, "\"proud\"");
    assert_eq!(chosen(source().with_backend("modest")).await, "\"modest\"");
    assert_eq!(chosen(source().requiring(can(Feature::Ordering))).await, "\"modest\"");
}

#[tokio::test]
async fn without_a_fitting_backend_the_error_says_what_each_lacks() {
    let required = can(Feature::Negation).with_level(Level::Conjunctive);
    assert_eq!(
        chosen(SourceSpec::new("both:").named("a").requiring(required)).await,
        "source `a`: no backend can do what is required: `proud` lacks level 1 (conjunction); \
         `modest` lacks level 1 (conjunction), negation"
    );
    assert!(
        chosen(SourceSpec::new("both:").with_backend("paper")).await.contains("only translates")
    );
    assert!(chosen(SourceSpec::new("both:").with_backend("hung")).await.contains("does not open"));
}

#[tokio::test]
async fn sources_open_at_the_same_time() {
    let context = Context::default().with_timeout(Duration::from_secs(60));
    assert_eq!(
        answerers(Peer::builder().source("pair:1").source("pair:2"), &context).await,
        "\"pair\""
    );
}

#[tokio::test]
async fn a_source_that_never_opens_is_named_at_the_deadline() {
    let context = Context::default().with_timeout(Duration::from_millis(50));
    let error = answerers(Peer::builder().source("hung:"), &context).await;
    assert_eq!(error, "source `hung:`: no answer before the deadline");
}

#[tokio::test]
async fn a_source_that_never_opens_leaves_time_for_a_partial_answer() {
    let context =
        Context::default().with_timeout(Duration::from_secs(4)).with_partial_answers(true);
    assert_eq!(
        answerers(Peer::builder().source("hung:").source("both:"), &context).await,
        "\"proud\""
    );
    let notices = context.notices();
    assert!(
        matches!(&notices[..], [Notice::Partial { source, .. }] if source == "hung:"),
        "{notices:?}"
    );
}

#[tokio::test]
async fn a_source_that_failed_to_open_is_back_when_its_store_is() {
    let lenient = Context::default().with_partial_answers(true);
    let peer = Peer::builder().source("late:").source("both:").open(&lenient).await.unwrap();
    let ask = async || {
        let query = "?(A, B) :- <x:name>(S, A), <x:name>(S, B), A < B .";
        peer.query(query, &Context::default()).await?.to_rows().await
    };
    assert_eq!(ask().await.unwrap_err().to_string(), "source `late:`: it is down");
    IS_UP.store(true, Ordering::Relaxed);
    let back = async {
        loop {
            match ask().await {
                Ok(rows) => break rows,
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    };
    let rows = tokio::time::timeout(Duration::from_secs(60), back).await.unwrap();
    assert_eq!(rows, [["late", "proud"].map(|name| Some(Literal::from(name).into()))]);
}
