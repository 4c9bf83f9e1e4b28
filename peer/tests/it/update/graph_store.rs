//! The Graph Store Protocol, over HTTPS and with a password.

use qel_test_servers::{Qel, is_installed};
use reqwest::blocking::Client;
use reqwest::{Certificate, Method};

use crate::support::{Run, Sandbox};

const CONFIG: &str = "
    http = { token-env = 'READ', write-token-env = 'WRITE', tls-certificate = 'cert.pem', tls-key = 'key.pem' }
    source = [{ url = 'sqlite:c.db', writable = true }]";
const TURTLE: &str = "text/turtle";

struct Site {
    server: Qel,
    client: Client,
    sandbox: Sandbox,
}

impl Site {
    fn start() -> Option<Self> {
        let sandbox = with_certificate()?;
        let mut command = sandbox.command("serve --config site/peer.toml --http 0");
        let server = Qel::start(command.env("READ", "read").env("WRITE", "wri:te")).unwrap();
        let root = Certificate::from_pem(&std::fs::read(sandbox.path("site/cert.pem")).unwrap());
        let client = Client::builder().no_proxy().tls_built_in_root_certs(false);
        let client = client.add_root_certificate(root.unwrap()).build().unwrap();
        Some(Self { server, client, sandbox })
    }

    fn send(&self, password: &str, request: &str, media_type: &str, body: &str) -> (u16, String) {
        let (method, path) = request.split_once(' ').unwrap();
        let url = format!("{}{path}", self.server.announced("http"));
        let request = self.client.request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        let request = request.basic_auth("anyone", Some(password)).body(body.to_owned());
        let request = request.header("content-type", media_type);
        let response = request.header("accept", "application/n-triples").send().unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    fn write(&self, request: &str, turtle: &str) -> u16 {
        self.send("wri:te", request, TURTLE, turtle).0
    }

    fn get(&self, parameters: &str) -> (u16, String) {
        self.send("read", &format!("GET store?{parameters}"), TURTLE, "")
    }
}

fn with_certificate() -> Option<Sandbox> {
    const REQUEST: &str = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 \
        -subj /CN=localhost -keyout site/key.pem -out site/cert.pem \
        -addext basicConstraints=critical,CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    let sandbox = is_installed("openssl").then(Sandbox::new)?;
    let mut openssl = sandbox.write("site/peer.toml", CONFIG).program("openssl");
    Run::of(openssl.args(REQUEST.split_whitespace()).spawn().unwrap()).output();
    Some(sandbox)
}

#[test]
fn a_graph_is_replaced_extended_and_deleted_without_touching_others() {
    let Some(site) = Site::start() else { return };
    assert!(site.server.announced("http").starts_with("https://"));
    let one = |object| (200, format!("<x:a> <x:p> <x:{object}> .\n"));
    assert_eq!(site.write("PUT store?default", "<x:a> <x:p> <x:old> ."), 204);
    assert_eq!(site.get("graph=x:g").0, 404);
    assert_eq!(site.write("PUT store?graph=x:g", "<x:a> <x:p> <x:old>, [] ."), 201);
    assert_eq!(site.write("PUT store?graph=x:g", "<x:a> <x:p> <x:new> ."), 204);
    assert_eq!(site.get("graph=x:g"), one("new"));
    assert_eq!(site.write("POST store?graph=x:g", "<x:a> <x:p> <x:more> ."), 204);
    assert_eq!(site.get("graph=x:g").1.lines().count(), 2);
    assert_eq!(site.write("DELETE store?graph=x:g", ""), 204);
    assert_eq!(site.write("DELETE store?graph=x:g", ""), 404);
    assert_eq!(site.get("default"), one("old"));
}

#[test]
fn a_refused_request_changes_nothing() {
    let Some(site) = Site::start() else { return };
    let (put, triple) = ("PUT store?graph=x:g", "<x:a> <x:p> <x:b> .\n");
    assert_eq!(site.write(put, triple), 201);
    let context = site.sandbox.write("c.jsonld", r#"{"@context": {"p": "x:p"}}"#).path("c.jsonld");
    let reads_a_file = format!(r#"{{"@context": "file://{}", "p": 1}}"#, context.display());
    for (status, password, request, media_type, body) in [
        (401, "read", put, TURTLE, ""),
        (401, "wri", "DELETE store?graph=x:g", TURTLE, ""),
        (401, "wrong", "GET store?graph=x:g", TURTLE, ""),
        (400, "wri:te", put, TURTLE, "<x:c> <x:p> 1 . <x:c> <x:p>"),
        (400, "wri:te", put, "application/ld+json", &reads_a_file),
        (415, "wri:te", put, "application/x-www-form-urlencoded", triple),
        (400, "wri:te", "PUT store", TURTLE, triple),
        (400, "wri:te", "DELETE store?graph=x:g&default", TURTLE, ""),
        (400, "wri:te", "DELETE store?graph=no+iri", TURTLE, ""),
    ] {
        let (found, detail) = site.send(password, request, media_type, body);
        assert_eq!(found, status, "{request}: {detail}");
    }
    assert_eq!(site.get("graph=x:g"), (200, triple.to_owned()));
}

#[test]
fn unusable_files_for_tls_are_named_and_not_quoted() {
    let Some(sandbox) = with_certificate() else { return };
    sandbox.write("bad.pem", "-----BEGIN PRIVATE KEY-----\nhush\n");
    let serve =
        |arguments| sandbox.run(&format!("serve --data examples/data --http 0 {arguments}"));
    serve("--tls-key site/key.pem").ends(2, &["both"]);
    serve("--tls-certificate gone.pem --tls-key site/key.pem").ends(2, &["gone.pem"]);
    serve("--tls-certificate site/key.pem --tls-key site/key.pem").ends(2, &["no certificate"]);
    let run = serve("--tls-certificate site/cert.pem --tls-key bad.pem").ends(2, &["bad.pem"]);
    assert!(!run.stderr.contains("hush"));
}
