//! Each file in `tests/plans` has sources, a query, and the plan that they must give.
//!
//! A line `=== source`, `=== query` or `=== plan` starts a section, and the text before the first
//! is a comment. `QEL_UPDATE_PLANS=1` rewrites the plans.

use qel_backend::Context;
use qel_model::{Builtin, Capabilities, Support};

use crate::store::Traits;
use crate::{mediator, query};

const PLAN_HEADING: &str = "=== plan\n";

#[tokio::test]
async fn each_query_has_its_recorded_plan() {
    let files: Vec<_> = std::fs::read_dir("tests/plans").unwrap().flatten().collect();
    assert!(!files.is_empty());
    for path in files.iter().map(std::fs::DirEntry::path) {
        let text = std::fs::read_to_string(&path).unwrap();
        let (setting, recorded) = text.split_once(PLAN_HEADING).unwrap();
        let plan = plan_of(setting).await;
        if std::env::var_os("QEL_UPDATE_PLANS").is_some() {
            std::fs::write(&path, format!("{setting}{PLAN_HEADING}{plan}")).unwrap();
        } else {
            assert!(plan == recorded, "{} now has this plan:\n{plan}", path.display());
        }
    }
}

async fn plan_of(setting: &str) -> String {
    let (sources, text) = setting.split_once("=== query\n").expect("the file has a query");
    let stores: Vec<_> = (sources.split("=== source").skip(1))
        .map(|section| {
            let (words, turtle) = section.split_once('\n').expect("a source has data");
            words.split_whitespace().fold(Traits::default(), with_trait).holding(turtle)
        })
        .collect();
    let mediator = mediator(&Vec::from_iter(&stores));
    let plan = mediator.explain(&query(text), &Context::default()).await.expect("there is a plan");
    let plan = plan.to_string();
    plan.lines().filter(|line| !line.contains("@prefix")).flat_map(|line| [line, "\n"]).collect()
}

/// Applies a word that follows `=== source`.
fn with_trait(traits: Traits, word: &str) -> Traits {
    match word {
        "patterns-only" => Traits { capabilities: Capabilities::default(), ..traits },
        "inexact-like" => {
            let capabilities = traits.capabilities.with_builtins([Builtin::Like], Support::Inexact);
            Traits { capabilities, ..traits }
        }
        "large" => Traits { boast: 10_000, ..traits },
        _ => panic!("no source can be `{word}`"),
    }
}
