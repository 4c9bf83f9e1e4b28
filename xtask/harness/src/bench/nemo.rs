//! Recursive rules from file to answer, against Nemo.

use std::fmt::Write;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail, ensure};
use qel_languages::qel::{parse_query, parse_rules};
use qel_model::{Arg, Literal, Output, Predicate, Query, SourceText};

use super::measure::{lines, process, process_thrice};
use super::workload::{Workload, cold_query, query_file, query_text};
use super::{Speedup, rivals};

/// Reasons over the program in the first argument, and has Nemo itself write the answer into the second.
const LAUNCH: &str = "import sys, nmo_python as n; e = n.NemoEngine(n.load_file(sys.argv[1])); e.reason(); \
    e.write_result('answer', n.NemoOutputManager(sys.argv[2], overwrite=True))";

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    let packages = rivals::python_package("nemo-python==0.10.1", "nmo_python")?;
    println!("| Work | Rows | qel | Nemo | Ratio |\n| --- | --- | --- | --- | --- |");
    let mut speedups = Vec::new();
    for (name, rules) in [("q09", Some(&workload.rules)), ("classmates", None)] {
        let file = format!("{name}.qel");
        let mut query = parse_query(&SourceText::new(&file, query_text(&file)?))?;
        let mut ours = cold_query(&query_file(&file), &workload.data)?;
        if let Some(rules) = rules {
            ours.arg("--rules").arg(rules);
            query.rules.extend(parse_rules(&SourceText::new("rules", fs::read_to_string(rules)?))?);
        }
        let (program, rows, folder) = (
            workload.scratch("program.rls"),
            workload.scratch("rows.tsv"),
            workload.scratch("nemo"),
        );
        fs::write(&program, translate(&qel_rules::normalize(&query), &workload.data)?)?;

        let own = process_thrice(&ours, Some(&rows))?;
        let theirs = process(
            Command::new("python3")
                .env("PYTHONPATH", &packages)
                .args(["-c", LAUNCH])
                .args([&program, &folder]),
            None,
        )?;
        let found = digest(&rows, 1)?;
        ensure!(found == digest(&folder.join("answer.tsv"), 0)?, "{name}: other rows than Nemo's");
        let factor = theirs.time.div_duration_f64(own.time);
        println!("| {name} | {} | {own} | {theirs} | {factor:.1}x |", found.0);
        speedups
            .push(Speedup { work: format!("{name} from file to answer, against Nemo"), factor });
    }
    Ok(speedups)
}

/// A program of positive rules in Nemo's language.
fn translate(query: &Query, data: &Path) -> Result<String> {
    let mut program =
        format!("@import triple :- ntriples{{resource={data:?}}} .\n@export answer :- tsv{{}} .\n");
    let arg = |arg: &Arg| match arg {
        Arg::Variable(variable) => format!("?{variable}"),
        Arg::Term(term) => term.to_string(),
        Arg::Any => "_".to_owned(),
    };
    let atom = |literal: &Literal| {
        let Literal::Atom(atom) = literal else { bail!("only positive rules are translated") };
        let name = if atom.predicate == Predicate::Triple {
            "triple".to_owned()
        } else {
            atom.predicate.to_string()
        };
        Ok(format!("{name}({})", atom.args.iter().map(arg).collect::<Vec<_>>().join(", ")))
    };
    let rules = query
        .rules
        .iter()
        .map(|rule| (rule.predicate.to_string(), rule.head.iter().collect::<Vec<_>>(), &rule.body));
    for (name, head, body) in
        rules.chain([("answer".to_owned(), query.goal.outputs().collect(), &query.goal.body)])
    {
        let head: Vec<_> = head
            .into_iter()
            .filter_map(Output::variable)
            .map(|variable| format!("?{variable}"))
            .collect();
        writeln!(
            program,
            "{name}({}) :- {} .",
            head.join(", "),
            body.iter().map(atom).collect::<Result<Vec<_>>>()?.join(", ")
        )?;
    }
    Ok(program)
}

/// The number of rows after the headings, and a sum of them that ignores their order and their brackets.
fn digest(path: &Path, headings: usize) -> Result<(usize, u64)> {
    lines(path)?.skip(headings).try_fold((0, 0_u64), |(count, sum), line| {
        let mut hasher = DefaultHasher::new();
        line?.split('\t').for_each(|cell| cell.trim_matches(['<', '>']).hash(&mut hasher));
        Ok((count + 1, sum.wrapping_add(hasher.finish())))
    })
}
