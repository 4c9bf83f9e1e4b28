//! A fast check for plain ASCII IRIs, which spares them the full validation.

const SCHEME: u8 = 1;
const HOST: u8 = 2;
const DIGIT: u8 = 4;
/// Allowed anywhere in a path, a query and a fragment.
const PATH: u8 = 8;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'0'..=b'9' => SCHEME | HOST | PATH | DIGIT,
            b'a'..=b'z' | b'A'..=b'Z' | b'+' | b'-' | b'.' => SCHEME | HOST | PATH,
            b'_' | b'~' => HOST | PATH,
            b'!' | b'$' | b'&'..=b'*' | b',' | b'/' | b':' | b';' | b'=' | b'?' | b'@' => PATH,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// The length of the `<iri>` that `text` starts with, if it is valid and has no escape.
#[inline]
pub(super) fn length(text: &str) -> Option<usize> {
    plain_length(text.as_bytes()).or_else(|| {
        let inner = text.strip_prefix('<')?;
        let end = memchr::memchr2(b'>', b'\n', inner.as_bytes())?;
        (inner[end..].starts_with('>') && oxiri::Iri::parse(&inner[..end]).is_ok())
            .then_some(end + 2)
    })
}

/// Takes ASCII IRIs whose authority, if any, is a name and perhaps a port.
#[inline]
fn plain_length(text: &[u8]) -> Option<usize> {
    let mut at = match text {
        [b'<', b'h', b't', b't', b'p', b':', ..] => 5,
        [b'<', first, ..] if first.is_ascii_alphabetic() => skip(text, 2, SCHEME),
        _ => return None,
    };
    at = match &text[at..] {
        [b':', b'/', b'/', ..] => authority_end(text, at + 3)?,
        [b':', ..] => at + 1,
        _ => return None,
    };
    let mut in_fragment = false;
    loop {
        at = skip(text, at, PATH);
        match &text[at..] {
            [b'>', ..] => return Some(at + 1),
            [b'#', ..] if !in_fragment => in_fragment = true,
            [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {}
            _ => return None,
        }
        at += 1;
    }
}

#[inline]
fn authority_end(text: &[u8], start: usize) -> Option<usize> {
    let mut at = skip(text, start, HOST);
    if *text.get(at)? == b':' {
        at = skip(text, at + 1, DIGIT);
    }
    matches!(text.get(at)?, b'/' | b'?' | b'#' | b'>').then_some(at)
}

/// The offset of the first byte from `at` on that is not of `class`.
#[inline]
fn skip(text: &[u8], mut at: usize, class: u8) -> usize {
    let classes = |byte: &u8| CLASSES[usize::from(*byte)];
    // One branch for eight bytes is much faster than one for each.
    while let Some(run) = text[at..].first_chunk::<8>()
        && run.iter().fold(class, |common, byte| common & classes(byte)) != 0
    {
        at += 8;
    }
    at + text[at..].iter().take_while(|byte| classes(byte) & class != 0).count()
}
