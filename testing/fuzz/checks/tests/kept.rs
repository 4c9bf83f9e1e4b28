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
replay!(text, xml, n_quads, trig, rdf_xml, json_ld, store_image);
replay!(peer_toml, xml_mapping, http_request);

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
