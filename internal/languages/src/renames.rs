//! Replaces the names that other languages allow and the one being written does not.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::scan::{is_name, is_name_char};

/// Replacements for the names that the parser would not read back.
pub(crate) struct Renames<'a>(HashMap<&'a str, String>);

impl<'a> Renames<'a> {
    /// `reserved` names are replaced too. A replacement starts with `initial` if it needs a letter.
    pub(crate) fn new(
        names: impl Iterator<Item = &'a str>,
        reserved: &[&str],
        initial: char,
    ) -> Self {
        let is_plain = |name: &&str| {
            is_name(name)
                && !["_", "not", "true", "false"].contains(name)
                && !reserved.contains(name)
        };
        let (plain, odd): (BTreeSet<_>, BTreeSet<_>) = names.partition(is_plain);
        let mut taken: HashSet<_> = plain.into_iter().map(str::to_owned).collect();
        let replace = |name: &'a str| {
            let mut stem = name.replace(|c| !is_name_char(c), "_").trim_matches('_').to_owned();
            if !is_plain(&&*stem) {
                stem.insert(0, initial);
            }
            let (mut fresh, mut number) = (stem.clone(), 1);
            while !taken.insert(fresh.clone()) {
                number += 1;
                fresh = format!("{stem}_{number}");
            }
            (name, fresh)
        };
        Self(odd.into_iter().map(replace).collect())
    }

    pub(crate) fn get<'b>(&'b self, name: &'b str) -> &'b str {
        self.0.get(name).map_or(name, String::as_str)
    }
}
