//! `qel inspect`: what sources hold, for someone who is about to write a query.
//!
//! It asks ordinary queries, so it works on every kind of source: one that counts the triples of each
//! property, one that counts the instances of each class, and one for a sample of each property's values.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::PathBuf;

use indicatif::HumanCount;
use qel_backend::{Context, Notice};
use qel_formats::constants::Constants;
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;

use super::input::read_config;
use super::limits::{self, DeadlineArgs};
use super::outcome::{Outcome, Status, print};
use super::report;
use super::sources::{self, Paths, SourceArgs};
use crate::{Config, Peer};

/// How many values of a property are looked at to tell their kinds.
const SAMPLE_SIZE: usize = 5000;
const EXAMPLES: usize = 2;
const MAX_EXAMPLE_CHARS: usize = 70;

#[derive(clap::Args)]
pub(super) struct Args {
    /// How many classes, properties and sets to show, the most frequent first
    #[arg(long, value_name = "COUNT", default_value_t = 100)]
    top: usize,
    /// Show only the formats and sets of OAI-PMH repositories, and harvest nothing
    #[arg(long)]
    no_harvest: bool,
    /// A peer.toml with sources. Other arguments add to it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    deadline: DeadlineArgs,
}

pub(super) async fn run(mut args: Args) -> Outcome {
    args.sources.list_all_unread();
    let config = args.sources.add_to(read_config(args.config.as_deref())?);
    sources::require_some(&config)?;
    let context = args.deadline.context();
    limits::cancel_on_ctrl_c(&context);
    // This comes first, because a harvest may take hours, and the user may want another one.
    print_offers(&config, args.top, &context).await?;
    if args.no_harvest {
        return Ok(Status::Complete);
    }
    let peer = args.sources.open(config, Paths::Together, &context).await?;
    let mut text = contents(&peer, args.top, &context).await?;
    peer.close_for_exit();
    let (mut status, mut heading) = (Status::Complete, "\nNotes\n");
    for notice in context.notices() {
        if matches!(notice, Notice::Partial { .. }) {
            report::warning(&notice);
            status = Status::Partial;
        } else {
            let _ = writeln!(text, "{}  {notice}", std::mem::take(&mut heading));
        }
    }
    print(text).map(|_| status)
}

#[cfg(feature = "oai")]
async fn print_offers(config: &Config, top: usize, context: &Context) -> Outcome<()> {
    for spec in config.sources.iter().filter(|spec| spec.url_starts_with("oai+")) {
        let name = spec.name();
        let offer = match qel_backend_oai::Offer::of(&spec.resolve(None)?, context).await {
            Ok(offer) => offer,
            Err(error) => {
                report::warning(format_args!(
                    "{name}: its formats and sets are not known: {error}"
                ));
                continue;
            }
        };
        let mut text = format!("Formats of {name} (option `metadata-prefix`)\n");
        for format in &offer.formats {
            let note = if format.is_known() { "" } else { " (may need a mapping)" };
            let _ = writeln!(text, "  {:<16} {}{note}", format.prefix, format.namespace);
        }
        let more = if offer.has_more_sets { "over " } else { "" };
        let _ =
            writeln!(text, "\nSets ({more}{}; option `sets`)", count_shown(offer.sets.len(), top));
        for set in offer.sets.iter().take(top) {
            let _ = writeln!(text, "  {:<24} {}", set.spec, set.name);
        }
        print(text)?;
        print("")?;
    }
    Ok(())
}

#[cfg(not(feature = "oai"))]
async fn print_offers(_: &Config, _: usize, _: &Context) -> Outcome<()> {
    Ok(())
}

async fn contents(peer: &Peer, top: usize, context: &Context) -> Outcome<String> {
    let (properties, mut constants) = counts(peer, "qel:s(S, Key, O)", context).await?;
    let (classes, _) = counts(peer, "rdf:type(S, Key)", context).await?;
    let triples = properties.iter().map(|(count, _)| count).sum();
    let mut text = format!("{} triples\n", HumanCount(triples));
    if !classes.is_empty() {
        let _ = writeln!(text, "\nClasses ({})", count_shown(classes.len(), top));
    }
    for (count, class) in classes.iter().take(top) {
        let _ = writeln!(
            text,
            "{:>9}  {}",
            HumanCount(*count).to_string(),
            constants.term(class.as_ref())
        );
    }
    let _ = writeln!(text, "\nProperties ({})", count_shown(properties.len(), top));
    for (count, property) in properties.iter().take(top) {
        let query = format!("?(S, O) :- qel:s(S, {property}, O) limit {SAMPLE_SIZE} .");
        let rows = peer.query(query.as_str(), context).await?.to_rows().await?;
        let values: Vec<_> = rows.into_iter().filter_map(|mut row| row.pop()?).collect();
        let (name, kinds) = (constants.term(property.as_ref()), kinds(&values, &mut constants));
        let _ = writeln!(text, "{:>9}  {name}: {kinds}", HumanCount(*count).to_string());
        for example in examples(&values) {
            let _ = writeln!(text, "{:13}{}", "", shortened(&constants.term(example.as_ref())));
        }
    }
    Ok(text)
}

/// How many matches of `atom` each `Key` has, the most frequent first, and a writer of the answer's terms.
async fn counts(
    peer: &Peer,
    atom: &str,
    context: &Context,
) -> Outcome<(Vec<(u64, Term)>, Constants)> {
    let mut answer =
        peer.query(format!("?(Key, count(S) as N) :- {atom} .").as_str(), context).await?;
    let counted = |row: Vec<Option<Term>>| match <[_; 2]>::try_from(row).ok()? {
        [Some(key), Some(Term::Literal(count))] => Some((count.value().parse::<u64>().ok()?, key)),
        _ => None,
    };
    let mut counts: Vec<_> = answer.to_rows().await?.into_iter().filter_map(counted).collect();
    counts.sort_by_cached_key(|(count, key)| (std::cmp::Reverse(*count), key.to_string()));
    Ok((counts, Constants::new(answer.prefixes().clone())))
}

fn count_shown(count: usize, top: usize) -> String {
    if count > top { format!("{count}, of which `--top` shows {top}") } else { count.to_string() }
}

/// Such as `year 80%, ISO date 20%`.
fn kinds(values: &[Term], constants: &mut Constants) -> String {
    let mut counts = BTreeMap::<String, usize>::new();
    for value in values {
        let kind = match value {
            Term::NamedNode(_) => "IRI".to_owned(),
            Term::BlankNode(_) => "blank node".to_owned(),
            Term::Literal(literal) if literal.language().is_some() => {
                "text with a language".to_owned()
            }
            Term::Literal(literal) if literal.datatype() == xsd::STRING => {
                text_kind(literal.value()).to_owned()
            }
            Term::Literal(literal) => constants.iri(literal.datatype().as_str()),
        };
        *counts.entry(kind).or_default() += 1;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let share = |(kind, count): (String, usize)| match count * 100 / values.len() {
        100 => kind,
        0 => format!("{kind} <1%"),
        percent => format!("{kind} {percent}%"),
    };
    counts.into_iter().map(share).collect::<Vec<_>>().join(", ")
}

/// Catalogues keep everything as text, and what it looks like decides how to compare it.
fn text_kind(text: &str) -> &'static str {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    match text.as_bytes()[digits..] {
        [] if digits == 4 => "year as text",
        [] if digits > 0 => "digits as text",
        [b'-', b'0' | b'1', b'0'..=b'9'] | [b'-', b'0' | b'1', b'0'..=b'9', b'-', ..]
            if digits == 4 =>
        {
            "ISO date as text"
        }
        _ if text.starts_with("http://") || text.starts_with("https://") => "URL as text",
        _ => "text",
    }
}

/// The most frequent values, since they say most about a property.
fn examples(values: &[Term]) -> Vec<&Term> {
    let mut counts = BTreeMap::new();
    for value in values.iter().filter(|value| !value.is_blank_node()) {
        counts.entry(value.to_string()).or_insert((0, value)).0 += 1;
    }
    let mut counts: Vec<_> = counts.into_values().collect();
    counts.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
    counts.into_iter().take(EXAMPLES).map(|(_, value)| value).collect()
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_EXAMPLE_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
