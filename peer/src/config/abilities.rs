//! Capabilities as a person writes them: the `require` and `narrow` tables of a source.

use qel_model::{Builtin, Capabilities, Feature, Level, Support, closest};
use serde::{Deserialize, Deserializer};

/// Reads the least that a backend must be able to do.
pub(super) fn required<'de, D: Deserializer<'de>>(table: D) -> Result<Capabilities, D::Error> {
    #[derive(Default, Deserialize)]
    #[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
    struct Require {
        level: Level,
        outer_join_level: Option<Level>,
        with: Vec<Ability>,
    }

    let require = Require::deserialize(table)?;
    let mut least = Capabilities::default().with_level(require.level);
    least.outer_join_level = require.outer_join_level;
    Ok(require.with.into_iter().fold(least, |least, ability| match ability {
        Ability::OuterJoins if least.outer_join_level.is_some() => least,
        Ability::OuterJoins => least.with_outer_joins(Level::Pattern),
        Ability::Builtin(builtin) => least.with_builtins([builtin], Support::Exact),
        Ability::Feature(feature) => least.with_features([feature]),
    }))
}

/// Reads the most that a backend may be asked to do.
pub(crate) fn allowed<'de, D: Deserializer<'de>>(
    table: D,
) -> Result<Option<Capabilities>, D::Error> {
    #[derive(Default, Deserialize)]
    #[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
    struct Narrow {
        level: Option<Level>,
        outer_join_level: Option<Level>,
        without: Vec<Ability>,
    }

    let narrow = Narrow::deserialize(table)?;
    let mut most = Capabilities::of_engine();
    most.level = narrow.level.unwrap_or(most.level);
    most.outer_join_level = narrow.outer_join_level.or(most.outer_join_level);
    for ability in narrow.without {
        match ability {
            Ability::OuterJoins => most.outer_join_level = None,
            Ability::Builtin(builtin) => most.builtins.retain(|kept, _| *kept != builtin),
            Ability::Feature(feature) => most.features.retain(|kept| *kept != feature),
        }
    }
    Ok(Some(most))
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
enum Ability {
    OuterJoins,
    Builtin(Builtin),
    Feature(Feature),
}

impl Ability {
    fn all() -> impl Iterator<Item = (&'static str, Self)> {
        let features = Feature::ALL
            .iter()
            .chain(Feature::BEYOND_QEL)
            .map(|&feature| (feature.name(), Self::Feature(feature)));
        let builtins = Builtin::ALL.map(|builtin| (builtin.name(), Self::Builtin(builtin)));
        [("outer-joins", Self::OuterJoins)].into_iter().chain(features).chain(builtins)
    }
}

impl TryFrom<String> for Ability {
    type Error = String;

    fn try_from(written: String) -> Result<Self, String> {
        let name = written.strip_prefix("qel:").unwrap_or(&written);
        let found = Self::all().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, ability)| ability).ok_or_else(|| {
            let names: Vec<_> = Self::all().map(|(known, _)| known).collect();
            match closest(name, names.iter().copied()) {
                Some(known) => {
                    format!("there is no capability `{written}`: did you mean `{known}`?")
                }
                None => {
                    format!("there is no capability `{written}`; there are {}", names.join(", "))
                }
            }
        })
    }
}
