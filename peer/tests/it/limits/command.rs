//! Queries and updates on the command line.

use qel_peer::{Limit, Limits, Target};

use super::shapes::{LIMITS, RUNAWAY, Shape, UPDATES, WRITTEN, endless};
use super::*;

impl Sandbox {
    /// Runs `command` on the text of `shape` at `size`.
    fn try_shape(&self, command: &str, shape: &Shape, size: usize) -> Run {
        self.write("text", (shape.text)(size));
        self.run_capped(&format!("{command} text --lang {} --limit {LIMITS}", shape.language))
    }

    /// What is wrong with the way that `command` takes `shape` within its limit and past it.
    fn faults(&self, command: &str, shape: &Shape) -> Vec<String> {
        let [within, past] = [shape.within, shape.past].map(|n| self.try_shape(command, shape, n));
        let is_refused =
            matches!(past.status, Some(1 | 2)) && past.stderr.contains(&named(shape.limit));
        let fault = |run: Run, size| {
            format!("{}\nat {size}: {:?} {}", shape.name(), run.status, run.stderr)
        };
        let unanswered = (within.status != Some(0)).then(|| fault(within, shape.within));
        unanswered.into_iter().chain((!is_refused).then(|| fault(past, shape.past))).collect()
    }
}

#[test]
fn a_text_is_answered_within_each_limit_and_refused_past_it() {
    let sandbox = sandbox();
    assert_none(WRITTEN.iter().flat_map(|shape| sandbox.faults("query --data ring.nt", shape)));
}

#[test]
fn an_evaluation_is_answered_within_each_limit_and_refused_past_it() {
    let sandbox = sandbox();
    assert_none(RUNAWAY.iter().flat_map(|shape| sandbox.faults("query --data ring.nt", shape)));
}

#[test]
fn an_update_is_taken_within_each_limit_and_refused_past_it() {
    let sandbox = sandbox();
    sandbox.store_ring("link");
    let update = "update --dry-run --source sqlite:ring.db";
    assert_none(UPDATES.iter().flat_map(|shape| sandbox.faults(update, shape)));
}

#[test]
fn the_deepest_queries_are_split_among_sources_and_translated_without_a_crash() {
    let sandbox = sandbox();
    sandbox.store_ring("next");
    let translations = Target::all().into_iter().map(|to| format!("translate --to {}", to.name()));
    let split = "explain --analyze --data ring.nt --source sqlite:ring.db".to_owned();
    let commands: Vec<_> = translations.chain([split]).collect();
    let deepest = WRITTEN.iter().filter(|shape| shape.limit == Limit::Nesting);
    let runs = deepest.flat_map(|shape| commands.iter().map(move |command| (shape, command)));
    assert_none(runs.filter_map(|(shape, command)| {
        let Run { status, stderr, .. } = sandbox.try_shape(command, shape, shape.within);
        let is_clean = status == Some(0)
            || (command.starts_with("translate") && matches!(status, Some(1 | 2)));
        (!is_clean).then(|| format!("{}\n{command}: {status:?} {stderr}", shape.name()))
    }));
}

#[test]
fn without_any_setting_a_runaway_query_is_refused_before_the_system_ends_it() {
    let sandbox = sandbox();
    for shape in [&RUNAWAY[0], &RUNAWAY[RUNAWAY.len() - 2]] {
        sandbox.write("text", (shape.text)(shape.past));
        let arguments = format!("query text --lang {} --data ring.nt", shape.language);
        let run = Run::of(sandbox.capped(192, &arguments).spawn().unwrap());
        run.ends(1, &["the limit `memory` is 64MiB", "--limit memory="]);
    }
}

#[test]
fn the_deadline_ends_a_query_that_holds_nothing() {
    let sandbox = sandbox();
    for (language, text) in endless() {
        let arguments = format!("query text --lang {language} --data ring.nt --timeout 300ms");
        sandbox.write("text", text).run_capped(&arguments).ends(1, &["deadline"]);
    }
}

#[test]
fn a_limit_is_set_in_the_file_and_the_command_line_overrides_it() {
    let sandbox = sandbox();
    sandbox.write("peer.toml", "[limits]\nclause = 2");
    let check = "check --config peer.toml -e '?- dc:a(A, B), dc:a(B, A), dc:a(A, A) .'";
    sandbox.run(check).ends(2, &["the limit `clause` is 2", "--limit clause=VALUE"]);
    sandbox.run(&format!("{check} --limit clause=1 --limit clause=3")).output();
    sandbox.run(&format!("{check} --limit clause=9999")).ends(2, &["2000 at most"]);
    sandbox.write("peer.toml", "[limits]\nclauses = 2");
    sandbox.run(check).ends(2, &["peer.toml:2:1", "did you mean `clause`?"]);
}

#[test]
fn an_endless_input_is_not_read_to_its_end() {
    sandbox().run_capped("check /dev/zero").ends(2, &[&named(Limit::QuerySize)]);
}

#[test]
fn the_manual_gives_every_limit_with_its_default() {
    let page = crate::support::repository().join("docs/limits-and-security.md");
    let page = std::fs::read_to_string(page).unwrap();
    for &limit in Limit::ALL.iter().filter(|&&limit| limit != Limit::Memory) {
        let row = page.lines().find_map(|line| line.strip_prefix(&format!("| `{limit}` | ")));
        let default = row.and_then(|row| row.split(" |").next()).unwrap_or_default();
        let stated: Limits = format!("{limit}={}", default.replace(',', "")).parse().unwrap();
        assert_eq!(stated.get(limit), Limits::default().get(limit), "{limit}");
    }
}
