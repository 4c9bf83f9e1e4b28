//! A library catalogue that speaks SRU.

use std::fs;
use std::process::Command;

use crate::installed;
use crate::process::{Launch, Process, run};

const FILES: [(&str, &str); 4] = [
    ("zebra.cfg", include_str!("zebra.cfg")),
    ("dom.xml", include_str!("dom.xml")),
    ("index.xsl", include_str!("index.xsl")),
    ("cql.properties", include_str!("cql.properties")),
];

/// Index Data's Zebra, with indexes of titles, names, ISBNs and record numbers. It ends when dropped.
#[derive(Debug)]
pub struct Zebra {
    process: Process,
}

impl Zebra {
    /// A catalogue of the records in a MARCXML `collection`.
    pub fn holding(collection: &str) -> Option<Self> {
        let server = installed::find("zebrasrv", Vec::new(), "apt-get install idzebra-2.0")?;
        let process = Process::start("zebra", |folder, port| {
            let listener = format!(
                "<yazgfs><listen id='own'>tcp:127.0.0.1:{port}</listen><server listenref='own'>\
                 <config>zebra.cfg</config><cql2rpn>cql.properties</cql2rpn></server></yazgfs>"
            );
            for (name, text) in
                FILES.into_iter().chain([("records.xml", collection), ("server.xml", &listener)])
            {
                fs::write(folder.join(name), text)?;
            }
            run(Command::new("zebraidx").args(["update", "records.xml"]).current_dir(folder))?;
            let mut command = Command::new(&server);
            // One process for all connections, so that none outlives the test.
            command.args(["-S", "-f", "server.xml"]);
            Ok(Launch::new(command, "listener on tcp:127.0.0.1"))
        });
        Some(Self { process })
    }

    /// The `sru+http://` URL.
    pub fn url(&self) -> String {
        format!("sru+http://127.0.0.1:{}/Default", self.process.port)
    }

    /// The CQL of each search that it has answered without a diagnostic, as its log has it.
    pub fn searches(&self) -> Vec<String> {
        let log = fs::read_to_string(self.process.folder().join("output.log")).unwrap_or_default();
        let answered = log.lines().filter(|line| line.contains("SRWSearch Default OK"));
        answered.filter_map(|line| Some(line.split_once(" cql: ")?.1.to_owned())).collect()
    }
}
