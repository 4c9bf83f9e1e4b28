//! Dates as people write them: `2024-01-31`, `31.01.2024`, `1/31/2024` and `31 Jan 2024`, each perhaps
//! with a time.

use serde::Deserialize;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// How to read `01/02/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

pub(super) fn is_date(text: &str) -> bool {
    [DateOrder::DayFirst, DateOrder::MonthFirst]
        .into_iter()
        .any(|order| parse(text, order).is_some())
}

/// `text` in the form of `xsd:date`, or of `xsd:dateTime` if it has a time.
pub(super) fn parse(text: &str, order: DateOrder) -> Option<String> {
    let time_start = text.find(':').and_then(|colon| text[..colon].rfind([' ', 'T']));
    let (date, time) = time_start.map_or((text, None), |at| (&text[..at], Some(&text[at + 1..])));
    let parts: Vec<_> =
        date.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).take(4).collect();
    let (year, month, day) = match parts[..] {
        [year, month, day] if year.len() == 4 && month_number(year).is_none() => (year, month, day),
        [month, day, year] if month_number(month).is_some() => (year, month, day),
        [day, month, year]
            if month_number(month).is_some()
                || date.contains('.')
                || order == DateOrder::DayFirst =>
        {
            (year, month, day)
        }
        [month, day, year] => (year, month, day),
        _ => return None,
    };
    // Three numbers between spaces or commas are a list.
    if month_number(month).is_none() && date.contains([' ', ',']) && !date.contains('.')
        || year.len() != 4
    {
        return None;
    }
    let (year, month, day) =
        (number(year, 4)?, month_number(month).or_else(|| number(month, 2))?, number(day, 2)?);
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let days = [31, 28 + u32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    (1..=*days.get(month.checked_sub(1)? as usize)?).contains(&day).then_some(())?;
    let time = match time {
        Some(time) => format!("T{}", parse_time(time)?),
        None => String::new(),
    };
    Some(format!("{year:04}-{month:02}-{day:02}{time}"))
}

/// `9:05` as `09:05:00`. Fractions of a second and a time zone are kept.
fn parse_time(text: &str) -> Option<String> {
    let (clock, rest) = text.split_at(text.find(['.', 'Z', '+', '-']).unwrap_or(text.len()));
    let mut parts = clock.splitn(3, ':').map(|part| number(part, 2));
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    let zone = rest
        .strip_prefix('.')
        .map_or(rest, |it| it.trim_start_matches(|c: char| c.is_ascii_digit()));
    let is_zone = matches!(
        zone.as_bytes(),
        [] | [b'Z'] | [b'+' | b'-', b'0' | b'1', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9']
    );
    (hour < 24 && minute < 60 && second < 60 && is_zone)
        .then(|| format!("{hour:02}:{minute:02}:{second:02}{rest}"))
}

fn number(digits: &str, longest: usize) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.len() <= longest && !digits.starts_with('+'))
}

fn month_number(name: &str) -> Option<u32> {
    let is_start = |month: &&str| {
        name.len() >= 3
            && month.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
    };
    MONTHS.iter().position(is_start).map(|index| index as u32 + 1)
}
