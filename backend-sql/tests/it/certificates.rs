//! TLS and sockets: whatever `psql` accepts or refuses, qel does too.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use qel_backend::SourceConfig;
use qel_test_servers::Postgres;

use crate::support::{open, refusal};

/// Makes `NAME.crt` and `NAME.key`. Without `extensions` it is of X.509 version 1, as in PostgreSQL's manual.
fn issue(folder: &Path, name: &str, common_name: &str, issuer: &str, days: u32, extensions: &str) {
    std::fs::write(folder.join("extensions"), extensions.replace(' ', "\n")).unwrap();
    // The manual's keys are RSA, which is slow to make.
    let key = if matches!(name, "root" | "v1") {
        "rsa:2048"
    } else {
        "ec -pkeyopt ec_paramgen_curve:prime256v1"
    };
    let request = format!(
        "req -new -nodes -newkey {key} -subj /CN={common_name} -keyout {name}.key -out request"
    );
    let signer = match issuer == name {
        true => format!("-signkey {name}.key"),
        false => format!("-CA {issuer}.crt -CAkey {issuer}.key"),
    };
    let extensions = if extensions.is_empty() { "" } else { "-extfile extensions" };
    let sign = format!("x509 -req -in request -days {days} {signer} {extensions} -out {name}.crt");
    for arguments in [request, sign] {
        let mut openssl = Command::new("openssl");
        let output =
            openssl.args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

/// Checks that qel and `psql` both get in, or are both refused, and qel for the `expected` cause.
async fn check(server: &Postgres, url: &str, expected: Result<(), &str>, case: &str) {
    let message = refusal(open(SourceConfig::new(url)).await);
    assert!(message.contains(expected.err().unwrap_or("holds no qel store")), "{case}: {message}");
    assert_eq!(server.accepts(url), expected.is_ok(), "psql, {case}");
}

#[tokio::test]
async fn a_servers_certificate_is_checked_as_libpq_does() {
    const CA: &str = "basicConstraints=critical,CA:TRUE";
    const NAMED: &str = "subjectAltName=DNS:localhost";
    let Some(server) = Postgres::private() else { return };
    let folder = tempfile::tempdir().unwrap();
    let read = |file: String| std::fs::read_to_string(folder.path().join(file)).unwrap();
    for (name, common_name, issuer, days, extensions) in [
        ("expired-root", "expired-root", "expired-root", 0, CA),
        ("expired-pinned", "localhost", "expired-pinned", 0, NAMED),
        ("root", "root", "root", 2, CA),
        ("expired-v1", "localhost", "root", 0, ""),
        ("namesake", "root", "namesake", 2, CA),
        ("middle", "middle", "root", 2, CA),
        (
            "limited",
            "limited",
            "root",
            2,
            &format!("{CA} nameConstraints=permitted;DNS:example.org"),
        ),
        ("no-authority", "no-authority", "root", 2, "basicConstraints=CA:FALSE"),
        ("pinned", "localhost", "pinned", 2, CA),
        ("pinned-v1", "localhost", "pinned-v1", 2, ""),
        ("v1", "localhost", "root", 2, ""),
        ("common-name", "localhost", "root", 2, "basicConstraints=CA:FALSE"),
        ("other-name", "localhost", "root", 2, "subjectAltName=DNS:db.example"),
        ("misnamed-v1", "db.example", "root", 2, ""),
        ("for-clients", "localhost", "root", 2, "extendedKeyUsage=clientAuth"),
        ("below-middle", "localhost", "middle", 2, ""),
        ("below-limited", "localhost", "limited", 2, NAMED),
        ("below-no-authority", "localhost", "no-authority", 2, ""),
        ("below-expired", "localhost", "expired-root", 2, NAMED),
    ] {
        issue(folder.path(), name, common_name, issuer, days, extensions);
    }
    tokio::time::sleep(Duration::from_millis(1100)).await;

    let url = server.fresh_database().replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1";
    for (chain, root, expected) in [
        (&["pinned"][..], "pinned", Ok(())),
        (&["pinned-v1"], "pinned-v1", Ok(())),
        (&["common-name"], "root", Ok(())),
        (&["below-middle", "middle"], "root", Ok(())),
        (&["expired-pinned"], "expired-pinned", Err("expired")),
        (&["expired-v1"], "root", Err("expired")),
        (&["below-expired"], "expired-root", Err("expired")),
        (&["other-name"], "root", Err("not valid for name")),
        (&["misnamed-v1"], "root", Err("not valid for name")),
        (&["for-clients"], "root", Err("InvalidPurpose")),
        (&["below-limited", "limited"], "root", Err("invalid peer certificate")),
        (&["below-no-authority", "no-authority"], "root", Err("UnknownIssuer")),
        (&["v1"], "namesake", Err("UnknownIssuer")),
        (&["v1"], "root", Ok(())),
    ] {
        let certificates: String = chain.iter().map(|name| read(format!("{name}.crt"))).collect();
        let key = read(format!("{}.key", chain[0]));
        server.reconfigure(&[("server.crt", &certificates), ("server.key", &key)]);
        let url =
            format!("{url}&sslmode=verify-full&sslrootcert={}/{root}.crt", folder.path().display());
        check(&server, &url, expected, &format!("{chain:?} under {root}")).await;
    }
    for version in ["TLSv1.3", "TLSv1.2"] {
        server.reconfigure(&[(
            "data/postgresql.auto.conf",
            &format!("ssl_max_protocol_version = '{version}'"),
        )]);
        check(&server, &format!("{url}&sslmode=require"), Ok(()), version).await;
    }

    issue(folder.path(), "client", "qel", "root", 2, "");
    server.reconfigure(&[
        ("data/clients.crt", &read("root.crt".to_owned())),
        ("data/postgresql.auto.conf", "ssl_ca_file = 'clients.crt'"),
        ("data/pg_hba.conf", "local all all password\nhostssl all all all cert"),
    ]);
    let identity = format!("sslcert={0}/client.crt&sslkey={0}/client.key", folder.path().display());
    check(&server, &format!("{url}&{identity}"), Ok(()), "a client of version 1").await;
    check(&server, &url, Err("client certificate"), "no client certificate").await;

    server.reconfigure(&[(
        "data/pg_hba.conf",
        "local all all password\nhostnossl all all all password",
    )]);
    check(&server, &url, Ok(()), "`prefer` where TLS is offered and then refused").await;
    check(&server, &format!("{url}&sslmode=require"), Err("pg_hba.conf"), "`require` there").await;
}

#[tokio::test]
async fn sslmode_is_ignored_on_a_socket() {
    let Some(server) = Postgres::shared() else { return };
    let on_socket = server.socket_url(&server.fresh_database());
    for mode in ["require", "verify-full", "verify-full&sslrootcert=missing.pem"] {
        check(server, &format!("{on_socket}&sslmode={mode}"), Ok(()), mode).await;
    }
}
