//! Limits as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, Visitor};

use super::{Limit, Limits};
use crate::{Diagnostic, Span, closest};

#[derive(Clone, Copy)]
pub(super) enum Unit {
    Count,
    Bytes,
    Time,
}

const SIZES: [(&str, usize); 6] = [
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1000),
];

impl Unit {
    pub(super) fn spell(self, value: usize) -> String {
        match self {
            Self::Count => value.to_string(),
            Self::Bytes => match SIZES.iter().find(|(_, size)| value.is_multiple_of(*size)) {
                Some((name, size)) => format!("{}{name}", value / size),
                None => format!("{value}B"),
            },
            Self::Time => {
                humantime::format_duration(Duration::from_millis(value as u64)).to_string()
            }
        }
    }

    fn read(self, text: &str) -> Option<usize> {
        let number = |text: &str| text.trim().replace('_', "").parse::<f64>().ok();
        let value = match self {
            Self::Count => number(text).filter(|count| count.fract() == 0.0)?,
            Self::Bytes => {
                let (count, unit) =
                    text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
                number(count)? * size_of_unit(unit)? as f64
            }
            Self::Time => match humantime::parse_duration(text) {
                Ok(duration) => duration.as_millis() as f64,
                Err(_) => number(text)? * 1000.0,
            },
        };
        (value >= 1.0).then_some(value as usize)
    }

    fn example(self) -> &'static str {
        match self {
            Self::Count => "a whole number from 1 up",
            Self::Bytes => "a size such as 500MB or 2GiB",
            Self::Time => "a duration such as 500ms, 30s or 5m",
        }
    }
}

fn size_of_unit(unit: &str) -> Option<usize> {
    let prefix = |name: &str| name.trim_end_matches(['b', 'B']).to_ascii_lowercase();
    let mut sizes = SIZES.into_iter().chain([("B", 1)]);
    sizes.find(|(name, _)| prefix(name) == prefix(unit)).map(|(_, size)| size)
}

impl Limit {
    fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|limit| limit.entry().name == name)
    }

    fn read(self, text: &str) -> Result<usize, String> {
        let unit = self.entry().unit;
        match unit.read(text) {
            None => Err(format!("`{self}` takes {}", unit.example())),
            Some(value) if value > self.ceiling() => {
                Err(format!("`{self}` can be {} at most", unit.spell(self.ceiling())))
            }
            Some(value) => Ok(value),
        }
    }
}

impl FromStr for Limits {
    type Err = Diagnostic;

    /// Reads `NAME=VALUE`, or several with commas between them.
    fn from_str(settings: &str) -> Result<Self, Diagnostic> {
        let fault = |message: String| Diagnostic::new(message, &Span::default());
        settings.split(',').try_fold(Self::default(), |limits, setting| {
            let (name, value) = setting
                .split_once('=')
                .ok_or_else(|| fault("write NAME=VALUE, such as memory=2GiB".to_owned()))?;
            let name = name.trim();
            let limit = Limit::named(name).ok_or_else(|| {
                let hint = match closest(name, Limit::NAMES.iter().copied()) {
                    Some(known) => format!("did you mean `{known}`?"),
                    None => format!("the limits are {}", Limit::NAMES.join(", ")),
                };
                fault(format!("unknown limit `{name}`")).with_hint(hint)
            })?;
            Ok(limits.with(limit, limit.read(value.trim()).map_err(fault)?))
        })
    }
}

impl<'de> Deserialize<'de> for Limits {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Table)
    }
}

struct Table;

impl<'de> Visitor<'de> for Table {
    type Value = Limits;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of limits")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Limits, A::Error> {
        let mut limits = Limits::default();
        while let Some(limit) = table.next_key_seed(Key)? {
            limits = limits.with(limit, table.next_value_seed(ValueOf(limit))?);
        }
        Ok(limits)
    }
}

/// Keys and values are refused while they are read, so that the error has their place.
struct Key;

impl<'de> DeserializeSeed<'de> for Key {
    type Value = Limit;

    fn deserialize<D: Deserializer<'de>>(self, key: D) -> Result<Limit, D::Error> {
        let name = String::deserialize(key)?;
        Limit::named(&name).ok_or_else(|| de::Error::unknown_field(&name, Limit::NAMES))
    }
}

struct ValueOf(Limit);

impl<'de> DeserializeSeed<'de> for ValueOf {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<usize, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(untagged, expecting = "expected a number, or a size or a duration in quotes")]
        enum Written {
            Number(f64),
            Text(String),
        }
        let text = match Written::deserialize(value)? {
            Written::Number(number) => number.to_string(),
            Written::Text(text) => text,
        };
        self.0.read(&text).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_people_write_them() {
        for (setting, limit, value) in [
            ("memory=1.5 GB", Limit::Memory, 1_500_000_000),
            ("memory = 2mi", Limit::Memory, 2 << 20),
            ("memory=4096", Limit::Memory, 4096),
            ("time=0.5", Limit::Time, 500),
            ("time=1m 30s", Limit::Time, 90_000),
            ("rows=1_000", Limit::Rows, 1000),
        ] {
            assert_eq!(setting.parse(), Ok(Limits::default().with(limit, value)), "{setting}");
        }
    }

    #[test]
    fn a_bad_setting_is_explained() {
        for (setting, words) in [
            ("10", "NAME=VALUE"),
            ("memmory=1GB", "did you mean `memory`?"),
            ("memory=3 parsecs", "a size"),
            ("memory=-1M", "a size"),
            ("rows=0", "from 1 up"),
            ("rows=1.5", "a whole number"),
            ("time=soon", "a duration"),
            ("query-size=1GiB", "256MiB at most"),
        ] {
            let error = setting.parse::<Limits>().unwrap_err().to_string();
            assert!(error.contains(words), "{setting}: {error}");
        }
    }

    #[test]
    fn every_default_is_spelled_as_it_can_be_set() {
        for &limit in Limit::ALL {
            let default = Limits::default().get(limit);
            assert_eq!(limit.read(&limit.entry().unit.spell(default)), Ok(default), "{limit}");
        }
    }
}
