//! Replays the inputs that fuzzing starts from, and those with which it found a fault.
#![cfg(test)]

use std::collections::BTreeSet;
use std::fs;
use std::panic::catch_unwind;
use std::path::PathBuf;

macro_rules! replay {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            let fails = |path: &PathBuf| {
                let input = fs::read(path).unwrap();
                catch_unwind(|| qel_fuzz_checks::$target(&input)).is_err()
            };
            let inputs = files(concat!("../inputs/", stringify!($target)));
            assert_eq!(inputs.filter(fails).collect::<Vec<_>>(), [] as [PathBuf; 0]);
        }
    )*};
}

replay!(qel, qel_xml, mel, rdql, erql, triple, rql, sparql, query_json);
replay!(awkward_query, awkward_answer);
replay!(text, xml, n_quads, trig, rdf_xml, json_ld, records, store_image);
replay!(peer_toml, xml_mapping, http_request);

/// These readers cut text at many places, which a few thousand random edits try well.
#[test]
fn records_survive_random_edits() {
    let pieces: [&[u8]; 14] = [
        b"<",
        b">",
        b"</a>",
        b"\"",
        b"{",
        b"}",
        b"\\",
        b"\n",
        b",",
        b"@",
        b"&",
        b"\x1E",
        b"\xC3",
        "é".as_bytes(),
    ];
    let mut random = fastrand::Rng::with_seed(19);
    let mut paths: Vec<_> = files("../inputs/records").collect();
    paths.sort();
    for original in paths.iter().map(|path| fs::read(path).unwrap()) {
        for _ in 0..300 {
            let mut input = original.clone();
            for _ in 0..random.usize(1..4) {
                let start = random.usize(..=input.len());
                let end = (start + random.usize(..4)).min(input.len());
                input.splice(start..end, pieces[random.usize(..pieces.len())].iter().copied());
            }
            assert!(
                catch_unwind(|| qel_fuzz_checks::records(&input)).is_ok(),
                "{}",
                input.escape_ascii()
            );
        }
    }
}

/// The targets are compiled only by `cargo fuzz`, so each is one line that calls a tested body.
#[test]
fn each_target_is_declared_has_inputs_and_calls_its_body() {
    let name = |path: PathBuf| path.file_stem().unwrap().to_str().unwrap().to_owned();
    let targets: BTreeSet<_> = files("../fuzz_targets").map(name).collect();
    assert_eq!(targets, files("../inputs").map(name).collect());
    let manifest = fs::read_to_string("../Cargo.toml").unwrap();
    for target in targets {
        let path = format!("fuzz_targets/{target}.rs");
        assert!(manifest.contains(&path), "{path}");
        let source = fs::read_to_string(format!("../{path}")).unwrap();
        assert!(source.contains(&format!("::{target}(bytes)")), "{source}");
    }
}

fn files(folder: &str) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}
