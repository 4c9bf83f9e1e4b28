//! A run: which stores are made, and what each is asked.

use std::env;
use std::ops::Range;
use std::sync::Arc;

use qel_backend::{Backend, Result};
use qel_model::oxrdf::Quad;
use qel_model::{Capabilities, Feature};

use crate::claims::Claims;
use crate::runner::{Runner, TestQuery};
use crate::store::Store;
use crate::{Report, cases, expressions, library, probes, refused_cases, writes};

/// The conformance tests of one backend.
pub struct Kit<Open> {
    open: Open,
    seeds: Range<u64>,
    adjust: fn(&mut Vec<Quad>),
}

/// What a store is made for.
#[derive(Clone, Copy)]
enum Suite {
    Cases,
    Probes,
    Random(u64),
}

impl<Open, Opening> Kit<Open>
where
    Open: Fn(Vec<Quad>) -> Opening,
    Opening: Future<Output = Result<Arc<dyn Backend>>>,
{
    /// A kit whose stores come from `open`, which must make a new one that holds just these statements.
    ///
    /// They are in the named graphs `http://example.org/g1` and `http://example.org/g2`, and some
    /// triples are in both. A backend without [`Feature::Quads`] may drop the graph names.
    /// Each store is dropped before the next is made.
    pub fn new(open: Open) -> Self {
        Self { open, seeds: 0..3, adjust: |_| {} }
    }

    /// Sets the seeds of the random graphs, unless `QEL_KIT_SEEDS` does. Each is asked forty queries.
    #[must_use]
    pub fn with_seeds(mut self, seeds: Range<u64>) -> Self {
        self.seeds = seeds;
        self
    }

    /// Lets `adjust` remove the statements that this kind of store cannot hold at all.
    #[must_use]
    pub fn with_data_adjusted(mut self, adjust: fn(&mut Vec<Quad>)) -> Self {
        self.adjust = adjust;
        self
    }

    /// Runs every check.
    ///
    /// # Panics
    /// With the report, if a check fails.
    pub async fn run(&self) {
        let report = self.check().await;
        assert!(report.passed(), "{report}");
        println!("{report}");
    }

    /// Runs every check, and says what failed.
    pub async fn check(&self) -> Report {
        let (mut report, mut claims) = (Report::default(), Claims::default());
        let seeds = chosen_seeds().unwrap_or(self.seeds.clone());
        for suite in [Suite::Cases, Suite::Probes].into_iter().chain(seeds.map(Suite::Random)) {
            let mut data = suite.data();
            (self.adjust)(&mut data);
            let store = match Store::load((self.open)(data.clone()).await, &data).await {
                Ok(store) => store,
                Err(fault) => {
                    let data = crate::nquads(&data).into();
                    report.fail(format!("loading {}", suite.name()), fault, Some(&data));
                    continue;
                }
            };
            let mut runner = Runner::new(&store, &mut report, &mut claims);
            for test_query in suite.queries(&store) {
                runner.ask(&test_query).await;
            }
            runner.record("blank nodes", store.check_blank_nodes().await);
            runner.record("summary", store.check_summary(&store.held).await);
            if matches!(suite, Suite::Probes) {
                runner.record("estimates", store.check_estimates().await);
                for (name, query) in expressions::probes(&store.capabilities) {
                    runner.ask_with_expressions(&name, &query).await;
                }
            }
            if matches!(suite, Suite::Cases) {
                runner.record("writes", writes::check(&store).await);
            }
        }
        claims.report_empty(&mut report);
        report
    }
}

impl Suite {
    fn name(self) -> String {
        match self {
            Self::Cases => "the library".to_owned(),
            Self::Probes => "the awkward terms".to_owned(),
            Self::Random(seed) => format!("seed {seed}"),
        }
    }

    fn data(self) -> Vec<Quad> {
        match self {
            Self::Cases => library(),
            Self::Probes => probes::data(),
            Self::Random(seed) => qel_oracle::random_graph(seed),
        }
    }

    fn queries(self, store: &Store) -> Vec<TestQuery> {
        match self {
            Self::Cases => (cases().iter().chain(refused_cases()))
                .filter_map(|case| Some((format!("case {}", case.name), case.query().ok()?)))
                .filter(|(_, query)| qel_rules::check(query).is_ok())
                .map(TestQuery::new)
                .collect(),
            Self::Probes => probes::queries(store),
            Self::Random(seed) => random_queries(seed, store),
        }
    }
}

/// Every other query keeps to what the backend declares, so that it gets enough of them whole.
fn random_queries(seed: u64, store: &Store) -> Vec<TestQuery> {
    const QUERIES: u64 = 40;
    let mut everything = Capabilities::all();
    // The mediator would name the source itself, which the oracle cannot know.
    everything.features.retain(|&feature| feature != Feature::Quads || store.has(feature));
    let numbered = (0..QUERIES).zip([&store.capabilities, &everything].into_iter().cycle());
    numbered
        .map(|(number, within)| {
            let (query, _) = qel_oracle::random_query(seed * QUERIES + number, &store.held, within);
            TestQuery::new((format!("seed {seed}, query {number}"), query))
        })
        .collect()
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("QEL_KIT_SEEDS").ok()?;
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    match (first.parse(), end.parse()) {
        (Ok(first), Ok(end)) => Some(first..end),
        _ => panic!("QEL_KIT_SEEDS is `{text}`, but must be a count or a range such as 17..18"),
    }
}
