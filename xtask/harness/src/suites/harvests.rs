//! Recorded answers of real OAI-PMH repositories, served again on loopback and harvested.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::{fs, io, thread};

use anyhow::{Result, ensure};
use regex::Regex;

use super::Tally;
use crate::qel;

const DSPACE: &str = "oai-dspace-2003/fake1/00001.xml";
const ZENODO: &str = "oai-zenodo/identify-02.xml";

/// An answer to `Identify`, and the pages of each run of `qel`. Edurep's `Identify` was not recorded.
const HARVESTS: &[(&str, &[&[&str]])] = &[
    (DSPACE, &[&["oai-dspace-2003/fake1/00005.xml"], &["oai-dspace-2003/fake2/00002.xml"]]),
    (ZENODO, &[&["oai-zenodo/list_records-00.xml"], &["oai-zenodo/list_records-02.xml"]]),
    (ZENODO, &[&["oai-zenodo/list_records-01.xml"]]),
    (ZENODO, &[&["oai-zenodo/list_records-04.xml"]]),
    (ZENODO, &[&["oai-zenodo/list_records-07.xml"]]),
    (ZENODO, &[&["oai-zenodo/list_records-11.xml"]]),
    (
        ZENODO,
        &[&[
            "oai-zenodo/list_records-05.xml",
            "oai-zenodo/list_records-09.xml",
            "oai-zenodo/list_records-08.xml",
        ]],
    ),
    (
        ZENODO,
        &[
            &[
                "lom-edurep-oai/edurep-oaipmh.initial.0.xml",
                "lom-edurep-oai/edurep-oaipmh.initial.1.xml",
            ],
            &["lom-edurep-oai/edurep-oaipmh.delta.0.xml"],
        ],
    ),
];

pub(super) fn check(dir: &Path, tally: &mut Tally) {
    for (identify, runs) in HARVESTS {
        tally.check(runs[0][0], || harvest(dir, identify, runs));
    }
}

/// After each run, every record that is not deleted has a title, and no other has.
fn harvest(dir: &Path, identify: &str, runs: &[&[&str]]) -> Result<()> {
    let header = Regex::new(r"<header( status=.deleted.)?>\s*<identifier>([^<]+)<")?;
    let token = Regex::new("<resumptionToken[^>]*>[^<]+</resumptionToken>")?;
    let (listener, state) = (TcpListener::bind("127.0.0.1:0")?, tempfile::tempdir()?);
    let source = format!("--source=oai+http://{}/oai?refresh=0s", listener.local_addr()?);
    let mut expected = BTreeSet::new();
    for pages in runs {
        let files = [&identify].into_iter().chain(*pages);
        let mut replies: Vec<_> =
            files.map(|file| fs::read_to_string(dir.join(file))).collect::<io::Result<_>>()?;
        for found in replies.iter().flat_map(|reply| header.captures_iter(reply)) {
            match found.get(1) {
                Some(_) => expected.remove(&found[2]),
                None => expected.insert(found[2].to_owned()),
            };
        }
        // The recording ends before the list did.
        replies[pages.len()] = token.replace(&replies[pages.len()], "").into_owned();
        let listener = listener.try_clone()?;
        thread::spawn(move || replies.iter().try_for_each(|reply| answer(&listener, reply)));

        let arguments = ["query", "--format=csv", "-e", "?(X) :- dc:title(X, _) .", &source];
        let output = qel::output(qel::command()?.env("QEL_STATE", state.path()).args(arguments))?;
        let found: BTreeSet<_> = output.lines().skip(1).map(str::to_owned).collect();
        let wrong: Vec<_> = found.symmetric_difference(&expected).collect();
        ensure!(!found.is_empty() && wrong.is_empty(), "missing or extra records: {wrong:?}");
    }
    Ok(())
}

fn answer(listener: &TcpListener, reply: &str) -> io::Result<()> {
    let (mut socket, _) = listener.accept()?;
    BufReader::new(&socket).lines().map_while(Result::ok).find(String::is_empty);
    // Of these, only Zenodo's recordings hold an error, and it came with this status.
    let status = if reply.contains("<error ") { "422 Unprocessable Entity" } else { "200 OK" };
    let length = reply.len();
    write!(
        socket,
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{reply}"
    )
}
