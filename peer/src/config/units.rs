//! Durations and sizes, as people write them.

use std::time::Duration;

/// A duration with units, or a bare number of seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    }
    .ok_or_else(|| "write a duration such as 500ms, 30s or 5m".to_owned())
}

/// A number of bytes, with a decimal or binary unit.
pub(crate) fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let factor = match unit.to_ascii_lowercase().trim_end_matches('b') {
        "" => Some(1.0),
        "k" => Some(1e3),
        "m" => Some(1e6),
        "g" => Some(1e9),
        "ki" => Some(1024.0),
        "mi" => Some(1024_f64.powi(2)),
        "gi" => Some(1024_f64.powi(3)),
        _ => None,
    };
    match (number.trim().parse::<f64>(), factor) {
        (Ok(number), Some(factor)) if number > 0.0 => Ok((number * factor) as usize),
        _ => Err("write a size such as 500MB or 2GiB".to_owned()),
    }
}

/// For `deserialize_with`: a [`duration`], in quotes or as a number.
#[cfg(any(feature = "http", feature = "network"))]
pub(crate) fn read_duration<'de, D: serde::Deserializer<'de>>(
    value: D,
) -> Result<Duration, D::Error> {
    read(value, duration)
}

/// For `deserialize_with`: a [`size`], in quotes or as a number.
#[cfg(any(feature = "http", feature = "network"))]
pub(crate) fn read_size<'de, D: serde::Deserializer<'de>>(value: D) -> Result<usize, D::Error> {
    read(value, size)
}

#[cfg(any(feature = "http", feature = "network"))]
fn read<'de, D: serde::Deserializer<'de>, T>(
    value: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    match serde::Deserialize::deserialize(value)? {
        toml::Value::String(text) => parse(&text),
        other => parse(&other.to_string()),
    }
    .map_err(serde::de::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_durations_are_read_as_people_write_them() {
        assert_eq!(size("1.5 GB"), Ok(1_500_000_000));
        assert_eq!(size("2MiB"), Ok(2 << 20));
        assert_eq!(size("4096"), Ok(4096));
        assert!(["", "-1M", "MB", "3 parsecs"].iter().all(|text| size(text).is_err()));
        assert_eq!(duration("0.5"), Ok(Duration::from_millis(500)));
        assert_eq!(duration("1m 30s"), Ok(Duration::from_secs(90)));
        assert!(["", "-1", "inf", "soon"].iter().all(|text| duration(text).is_err()));
    }
}
