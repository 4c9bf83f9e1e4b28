//! Blocks of bytes to UTF-8.

use encoding_rs::{Decoder, DecoderResult, Encoding, WINDOWS_1252};

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Appends the text of a file's blocks, one after another, to a string.
pub(super) struct Transcoder {
    /// `None` reads UTF-8, and Windows-1252 in the lines that are not.
    decoder: Option<Decoder>,
    repairs: bool,
    started: bool,
    guessed: bool,
    repaired: bool,
    /// Warnings, each with its offset in the output.
    pub(super) warnings: Vec<(usize, String)>,
}

impl Transcoder {
    /// With `repairs`, a damaged character becomes U+FFFD and a warning, not an error.
    pub(super) fn new(encoding: Option<&'static Encoding>, repairs: bool) -> Self {
        let decoder = encoding.map(Encoding::new_decoder);
        Self { decoder, repairs, started: false, guessed: false, repaired: false, warnings: vec![] }
    }

    /// Returns how much of `block` it used. An error is about the end of `out`.
    pub(super) fn push(
        &mut self,
        block: &[u8],
        is_last: bool,
        out: &mut String,
    ) -> Result<usize, String> {
        if let Some(mut decoder) = self.decoder.take() {
            let result = self.push_known(&mut decoder, block, is_last, out);
            self.decoder = Some(decoder);
            return result.map(|()| block.len());
        }
        let used = if is_last { block.len() } else { decodable_length(block) };
        let mut block = &block[..used];
        if !std::mem::replace(&mut self.started, true) {
            block = block.strip_prefix(BYTE_ORDER_MARK).unwrap_or(block);
        }
        match str::from_utf8(block) {
            Ok(text) => out.push_str(text),
            // A harvested page may be one line, whose records were each saved in their own way.
            Err(_) => {
                let ends: &[u8] = if self.repairs { b"\n\r<" } else { b"\n\r" };
                block
                    .split_inclusive(|byte| ends.contains(byte))
                    .try_for_each(|line| self.push_line(line, out))?;
            }
        }
        Ok(used)
    }

    fn push_known(
        &mut self,
        decoder: &mut Decoder,
        mut block: &[u8],
        is_last: bool,
        out: &mut String,
    ) -> Result<(), String> {
        loop {
            out.reserve(block.len() + 16);
            let (result, used) = decoder.decode_to_string_without_replacement(block, out, is_last);
            block = &block[used..];
            match result {
                DecoderResult::InputEmpty => return Ok(()),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.damaged(decoder.encoding().name(), out)?,
            }
        }
    }

    fn push_line(&mut self, line: &[u8], out: &mut String) -> Result<(), String> {
        let damage = Damage::of(line, self.repairs);
        if damage == Damage::AllWindows1252 {
            self.push_windows_1252(line, out);
            return Ok(());
        }
        for chunk in line.utf8_chunks() {
            out.push_str(chunk.valid());
            match chunk.invalid() {
                [] => {}
                stray if damage == Damage::SomeWindows1252 => self.push_windows_1252(stray, out),
                _ => self.damaged("UTF-8", out)?,
            }
        }
        Ok(())
    }

    fn push_windows_1252(&mut self, line: &[u8], out: &mut String) {
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(line);
        if !std::mem::replace(&mut self.guessed, true)
            && let Some((offset, c)) = text.char_indices().find(|(_, c)| !c.is_ascii())
        {
            let note = format!(
                "lines that are not UTF-8 were read as Windows-1252, which gives `{c}` here; \
                 if that is wrong, save the file as UTF-8"
            );
            self.warnings.push((out.len() + offset, note));
        }
        out.push_str(&text);
    }

    fn damaged(&mut self, encoding: &str, out: &mut String) -> Result<(), String> {
        let cause = format!("these bytes are not valid {encoding}");
        if !self.repairs {
            return Err(cause + "; the file is damaged, or in another encoding");
        }
        if !std::mem::replace(&mut self.repaired, true) {
            self.warnings.push((out.len(), format!("{cause}; all such were replaced by U+FFFD")));
        }
        out.push(char::REPLACEMENT_CHARACTER);
        Ok(())
    }
}

/// The likeliest cause of the bytes in a line that are not valid UTF-8.
#[derive(PartialEq, Eq)]
enum Damage {
    AllWindows1252,
    /// Text in Windows-1252 was pasted beside UTF-8.
    SomeWindows1252,
    BrokenUtf8,
}

impl Damage {
    /// With `expects_cuts`, the first bytes of a common character count as that character, cut short.
    fn of(line: &[u8], expects_cuts: bool) -> Self {
        let (mut valid, mut invalid, mut has_utf8, mut has_cut) = (0, 0, false, false);
        for chunk in line.utf8_chunks() {
            // A pair of Windows-1252 characters, such as `ß“`, is now and then valid UTF-8 by chance.
            // The pairs `Ã©` and `â€`, which give accents and punctuation, never are.
            has_utf8 |= chunk
                .valid()
                .contains(|c| matches!(c, '\u{a0}'..='\u{ff}' | '\u{2000}'..='\u{20ff}'));
            has_cut |= match chunk.invalid() {
                [0xE2, 0x80] => true,
                [0xC3] => !chunk.valid().ends_with(|c: char| c.is_ascii_uppercase()),
                _ => false,
            };
            valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            invalid += usize::from(!chunk.invalid().is_empty());
        }
        if invalid == 0 || invalid < valid || (has_cut && (expects_cuts || has_utf8)) {
            Self::BrokenUtf8
        } else if has_utf8 {
            Self::SomeWindows1252
        } else {
            Self::AllWindows1252
        }
    }
}

/// The length of the whole lines in `block` or, if there is none, of its whole characters.
fn decodable_length(block: &[u8]) -> usize {
    let before_last_character = || {
        let back = block.iter().rev().take(4).position(|byte| byte & 0xC0 != 0x80)?;
        Some(block.len() - 1 - back)
    };
    let lines = memchr::memrchr(b'\n', block).map(|last| last + 1);
    lines.or_else(before_last_character).unwrap_or(block.len())
}
