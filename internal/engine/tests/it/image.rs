//! A store written out and read back.

use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_oracle::Case;

use crate::support::{query, rows};

/// The triples `:1 :e :2` and `:2 :e :3`, as the first version wrote them.
const VERSION_1: &[u8] = include_bytes!("../samples/version-1.qelstore");

#[test]
fn a_store_keeps_its_statements() {
    let statements = query("?- qel:quad(S, P, O, G) order by S, P, O, G .");
    for seed in 0..5 {
        let mut builder = StoreBuilder::default();
        Case::random(seed).load_into(&mut builder);
        let store = Store::build(vec![builder]).unwrap();
        let mut bytes = Vec::new();
        store.write_to(&mut bytes).unwrap();
        let [before, after] = [&store, &Store::read_from(&bytes[..]).unwrap()]
            .map(|store| rows(&Evaluation::new(store), &statements).unwrap());
        assert!(!before.is_empty());
        assert_eq!(before, after);
    }
}

#[test]
fn the_first_version_still_opens() {
    let store = Store::read_from(VERSION_1).unwrap();
    assert_eq!(
        rows(&Evaluation::new(&store), &query("?() :- :e(:1, X), qel:quad(X, :e, :3, :file) ."))
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn any_damage_is_noticed() {
    for position in 0..VERSION_1.len() {
        let mut flipped = VERSION_1.to_vec();
        flipped[position] ^= 0x40;
        assert!(Store::read_from(&flipped[..]).is_err(), "a change at byte {position}");
        assert!(Store::read_from(&VERSION_1[..position]).is_err(), "an end at byte {position}");
    }
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let mut newer = VERSION_1.to_vec();
    newer[8] = 2;
    assert_eq!(
        Store::read_from(&newer[..]).unwrap_err().to_string(),
        "the index has format version 2, and this qel reads version 1"
    );
}
