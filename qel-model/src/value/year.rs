//! The year in a date as cataloguers write it.

/// The first year in `text`: four digits on their own, or the start of a date such as `20040517`.
///
/// ```
/// use qel_model::value::year_in;
///
/// for text in ["2004-05", "17.05.2004", "c. 2004", "[2004?]", "2004-2006", "20040517"] {
///     assert_eq!(year_in(text), Some(2004));
/// }
/// assert_eq!(["n.d.", "19--", "12345"].map(year_in), [None; 3]);
/// ```
#[doc(hidden)]
pub fn year_in(text: &str) -> Option<i64> {
    let is_date = |digits: &&str| {
        digits.len() == 4 || (digits.len() == 8 && digits[4..6] <= *"12" && digits[6..] <= *"31")
    };
    text.split(|c: char| !c.is_ascii_digit()).find(is_date)?[..4].parse().ok()
}
