//! Choosing a language or a format by its name.

/// A name that is none of those on offer. It displays with the choices.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no {kind} `{name}`: use one of {}", choices.join(", "))]
pub struct UnknownName {
    kind: &'static str,
    name: String,
    choices: Vec<&'static str>,
}

impl UnknownName {
    /// The one of `all` that is called `name`, in any letter case.
    pub fn find<T: Copy>(
        kind: &'static str,
        name: &str,
        all: &[T],
        name_of: fn(T) -> &'static str,
    ) -> Result<T, Self> {
        let all = all.iter().copied();
        all.clone().find(|&choice| name_of(choice).eq_ignore_ascii_case(name)).ok_or_else(|| Self {
            kind,
            name: name.to_owned(),
            choices: all.map(name_of).collect(),
        })
    }
}
