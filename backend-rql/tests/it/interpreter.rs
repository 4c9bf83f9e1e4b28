use std::fs;
use std::path::Path;
use std::time::Duration;

use futures::TryStreamExt;
use qel_backend::{Context, Error, ErrorKind, Result, SourceConfig};

use crate::{open, query};

const EMPTY: &str = "echo '<Seq><li><Bag/></li></Seq>'";

#[tokio::test]
async fn the_query_reaches_the_interpreter_untouched_in_each_way() {
    for (script, args) in [
        (format!("cat > seen; {EMPTY}"), ""),
        (format!("printf %s \"$1\" > seen; {EMPTY}"), "{query}"),
        (format!("cp \"${{1#--in=}}\" seen; {EMPTY} > \"$2\""), "--in={query-file} {result-file}"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        run(folder.path(), &script, args, &Context::default()).await.unwrap();
        let seen = fs::read_to_string(folder.path().join("seen")).unwrap();
        assert!(
            seen.starts_with("seq((") && seen.contains("\"$(echo x); {result-file}\""),
            "{seen}"
        );
    }
}

#[tokio::test]
async fn each_query_has_a_result_file_of_its_own_until_it_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let script = format!("echo \"$1\" >> files; {EMPTY} > \"$1\"");
    for _ in 0..2 {
        run(folder.path(), &script, "{result-file}", &Context::default()).await.unwrap();
    }
    let files = fs::read_to_string(folder.path().join("files")).unwrap();
    let [first, second] = files.lines().collect::<Vec<_>>()[..] else { panic!("{files}") };
    assert!(first != second && !Path::new(first).exists() && !Path::new(second).exists());
}

#[tokio::test]
async fn a_failed_interpreter_is_quoted() {
    let folder = tempfile::tempdir().unwrap();
    for (script, says) in [
        (format!("{EMPTY}; echo no database >&2; exit 3"), "(exit status: 3): no database"),
        ("echo out of luck >&2".to_owned(), "wrote no result: out of luck"),
    ] {
        let error = run(folder.path(), &script, "", &Context::default()).await.unwrap_err();
        assert!(error.to_string().ends_with(says), "{error}");
    }
}

#[tokio::test]
async fn cancelling_kills_what_the_interpreter_started() {
    let folder = tempfile::tempdir().unwrap();
    let (context, pid_file) = (Context::default(), folder.path().join("pid"));
    let running = run(folder.path(), "sleep 600 & echo $! > new; mv new pid; wait", "", &context);
    let cancelling = async {
        until(|| pid_file.exists()).await;
        context.cancel();
    };
    let (outcome, ()) = tokio::join!(running, cancelling);
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    let pid = fs::read_to_string(pid_file).unwrap();
    until(|| {
        let ps = std::process::Command::new("ps").args(["-o", "stat=", "-p", pid.trim()]).output();
        matches!(ps.unwrap().stdout.trim_ascii(), [] | [b'Z', ..])
    })
    .await;
}

#[tokio::test]
async fn a_wrong_source_is_named() {
    let fault = async |config| -> Error { open(config).await.err().unwrap() };
    assert!(fault(SourceConfig::new("rql:")).await.to_string().contains("names no interpreter"));
    assert!(fault(SourceConfig::new("rql:a 'b")).await.to_string().contains("unclosed quote"));
    let sesame = SourceConfig::new("rql+sesame:a").with_option("parser-bug", true);
    assert_eq!(fault(sesame).await.option(), Some("parser-bug"));
    let missing = open(SourceConfig::new("rql:./no-such-interpreter")).await.unwrap();
    let error = missing.execute(&query("?- m:p(X, Y) ."), &Context::default()).await.err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
}

async fn run(folder: &Path, script: &str, args: &str, context: &Context) -> Result<()> {
    fs::write(folder.join("rql.sh"), script).unwrap();
    let mut config = SourceConfig::new(format!("rql:sh rql.sh {args}"));
    config.base_dir = folder.to_owned();
    let query = query(r#"?- m:p(X, "$(echo x); {result-file}") ."#);
    let rows = open(config).await?.execute(&query, context).await?;
    rows.try_for_each(|_| async { Ok(()) }).await
}

async fn until(holds: impl Fn() -> bool) {
    let waiting = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.unwrap();
}
