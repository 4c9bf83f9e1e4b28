//! Apache Jena.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::installed;
use crate::process::{Launch, Process, run};

const JAR_FOLDER: &str = "/usr/share/java";
const JARS: &str =
    "jena-arq jena-base jena-core jena-iri commons-codec commons-compress commons-csv
    commons-io commons-lang3 dexx.collection gson guava httpclient httpcore jackson-core
    jakarta.json-api jsonld-java protobuf slf4j-api slf4j-nop thrift titanium-json-ld";

/// Jena's query engine over an empty store in memory, as an endpoint. It ends when dropped.
#[derive(Debug)]
pub struct Jena {
    process: Process,
}

impl Jena {
    /// Compiles the endpoint, with every warning of `javac` as an error, and starts it.
    pub fn start() -> Option<Self> {
        let compiler =
            installed::find("javac", Vec::new(), "apt-get install default-jdk-headless")?;
        if !Path::new(JAR_FOLDER).join("jena-arq.jar").exists() {
            installed::skip("jena", "apt-get install libapache-jena-java");
            return None;
        }
        let process = Process::start("jena", |folder, port| {
            let source = folder.join("JenaEndpoint.java");
            fs::write(&source, include_str!("JenaEndpoint.java"))?;
            let jars = JARS.split_whitespace().map(|name| format!(":{JAR_FOLDER}/{name}.jar"));
            // Debian's build looks for these message files without their package's prefix.
            let (core, messages) = (format!("{JAR_FOLDER}/jena-core.jar"), "org/apache/jena/ext");
            run(Command::new("jar").args(["xf", &core, messages]).current_dir(folder))?;
            let class_path =
                format!("{0}:{0}/{messages}{1}", folder.display(), jars.collect::<String>());
            let lints = ["-Xlint:all,-path", "-Werror", "-cp", &class_path];
            run(Command::new(&compiler).args(lints).arg(source))?;
            let mut command = Command::new("java");
            command.args(["-XX:TieredStopAtLevel=1", "-Dsun.net.httpserver.nodelay=true"]);
            command.args(["-cp", &class_path, "JenaEndpoint", &port.to_string()]);
            Ok(Launch::new(command, "listening"))
        });
        Some(Self { process })
    }

    /// The `http://` URL for queries and updates.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/sparql", self.process.port)
    }
}
