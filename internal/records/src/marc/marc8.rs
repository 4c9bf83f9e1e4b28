//! MARC-8, the character set of MARC 21 before Unicode.
//!
//! Bytes below 0x80 are in one set and those above in another, at first ASCII and ANSEL. An escape
//! sequence swaps either for Greek, Cyrillic, Hebrew, Arabic or East Asian characters. An accent
//! comes before its letter: `E2 65` is `é`.

use std::collections::HashMap;
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const ESCAPE: u8 = 0x1B;
/// A set is named by the last byte of its escape sequence.
const ASCII: u8 = b'B';
const ANSEL: u8 = b'E';
/// The one set with three bytes for a character.
const EAST_ASIAN: u8 = b'1';

/// The character of each set and code, whose bytes are without their high bit.
static CHARACTERS: LazyLock<HashMap<(u8, u32), char>> = LazyLock::new(|| {
    let mut characters = HashMap::new();
    for line in include_str!("marc8.txt").lines().filter(|line| !line.starts_with('#')) {
        let mut numbers = line.split(' ').filter_map(|hex| u32::from_str_radix(hex, 16).ok());
        if let (Some(set), Some(first)) = (numbers.next(), numbers.next()) {
            characters.extend(
                (first..)
                    .zip(numbers)
                    .filter_map(|(code, c)| Some(((set as u8, code), char::from_u32(c)?))),
            );
        }
    }
    characters
});

/// The sets in force, which last to the end of a field.
pub(super) struct Decoder {
    low: u8,
    high: u8,
}

impl Default for Decoder {
    fn default() -> Self {
        Self { low: ASCII, high: ANSEL }
    }
}

impl Decoder {
    /// A code that its set lacks becomes U+FFFD.
    pub(super) fn decode(&mut self, mut bytes: &[u8]) -> String {
        let (mut text, mut accents) = (String::with_capacity(bytes.len()), String::new());
        while !bytes.is_empty() {
            let (c, length) = match bytes {
                [ESCAPE, sequence @ ..] => (None, 1 + self.switch(sequence)),
                _ => self.character(bytes),
            };
            bytes = &bytes[length.min(bytes.len())..];
            match c {
                Some(c) if !c.is_ascii() && is_combining_mark(c) => accents.push(c),
                Some(c) => text.extend([c].into_iter().chain(accents.drain(..))),
                None => {}
            }
        }
        text += &accents;
        if text.is_ascii() { text } else { text.nfc().collect() }
    }

    /// Follows the escape sequence that `bytes` start with, and returns its length.
    fn switch(&mut self, bytes: &[u8]) -> usize {
        let length = bytes.iter().take_while(|byte| b"$(),-!".contains(byte)).count();
        let is_high = bytes[..length].iter().any(|byte| b")-".contains(byte));
        if let Some(&set) = bytes.get(length) {
            *(if is_high { &mut self.high } else { &mut self.low }) =
                if set == b's' { ASCII } else { set };
        }
        length + 1
    }

    /// The character that `bytes` start with, and its length.
    fn character(&self, bytes: &[u8]) -> (Option<char>, usize) {
        let first = bytes[0];
        let set = if first.is_ascii() { self.low } else { self.high };
        if set == ASCII
            && let Some((c, length)) = reference(bytes)
        {
            return (Some(c), length);
        }
        let length = if set == EAST_ASIAN && first > b' ' { 3 } else { 1 };
        let code =
            bytes.iter().take(length).fold(0, |code, byte| code << 8 | u32::from(byte & 0x7F));
        let c = match first {
            ..=b' ' => Some(first.into()),
            // The marks around an article that sorting skips, and the joiners of Arabic.
            0x88 => Some('\u{98}'),
            0x89 => Some('\u{9c}'),
            0x8D => Some('\u{200d}'),
            0x8E => Some('\u{200c}'),
            _ if set == ASCII => char::from_u32(code),
            _ => CHARACTERS.get(&(set, code)).copied(),
        };
        (Some(c.unwrap_or(char::REPLACEMENT_CHARACTER)), length)
    }
}

/// A character that MARC-8 lacks is written as in XML: `&#x20AC;`.
fn reference(bytes: &[u8]) -> Option<(char, usize)> {
    let rest = bytes.strip_prefix(b"&#x")?;
    let digits = &rest[..rest.iter().take(7).position(|byte| *byte == b';')?];
    let code = u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
    Some((char::from_u32(code)?, digits.len() + 4))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_set_is_decoded() {
        for (bytes, text) in [
            (&b"Caf\xE2e \xA1\xE2od\xE2z"[..], "Café Łódź"),
            (b"Vi\xF2\xE3et", "Việt"),
            (b"\x1B(NwOJNA\x1B(B 1869", "Война 1869"),
            (b"H\x1Bb2\x1BsO", "H₂O"),
            (b"\x1B$1!04!BX\x1B(B.", "中文."),
            (b"\x1B)N\xF7\x1B)!E\xE8a", "Вä"),
            (b"5 &#x20AC; &#x", "5 € &#x"),
            (b"\xFF\x1B$1!", "\u{FFFD}\u{FFFD}"),
        ] {
            assert_eq!(Decoder::default().decode(bytes), text);
        }
    }
}
