//! The patterns of `qel:like`.

use memchr::memmem::Finder;

/// A parsed pattern: literal parts with any run of characters between each two.
///
/// A pattern written without `%` is found anywhere, so it has an empty part at each end.
#[derive(Debug, Clone)]
pub struct LikePattern {
    first: String,
    middle: Vec<(String, Finder<'static>)>,
    last: String,
}

impl LikePattern {
    /// Parses `pattern`. Any text is a pattern: a backslash before anything but `%` or `\` is itself.
    pub fn new(pattern: &str) -> Self {
        let mut closed = Vec::new();
        let mut part = String::new();
        let mut chars = pattern.chars().peekable();
        while let Some(c) = chars.next() {
            match c {
                '%' => closed.push(std::mem::take(&mut part)),
                '\\' => part.push(chars.next_if(|next| matches!(next, '%' | '\\')).unwrap_or('\\')),
                _ => part.push(c),
            }
        }
        if closed.is_empty() {
            closed = vec![String::new(), std::mem::take(&mut part)];
        }
        let first = closed.remove(0);
        let searchable = |part: String| {
            let finder = Finder::new(&part).into_owned();
            (part, finder)
        };
        Self { first, middle: closed.into_iter().map(searchable).collect(), last: part }
    }

    /// The literal parts, two at least. The first is anchored at the start and the last at the end.
    pub fn parts(&self) -> impl Iterator<Item = &str> {
        let middle = self.middle.iter().map(|(part, _)| part.as_str());
        [self.first.as_str()].into_iter().chain(middle).chain([self.last.as_str()])
    }

    /// Whether the whole of `text` matches.
    pub fn matches(&self, text: &str) -> bool {
        // Comparing with an empty `String` reads at its dangling pointer, which some processors do slowly.
        let rest = if self.first.is_empty() { Some(text) } else { text.strip_prefix(&*self.first) };
        let inner = if self.last.is_empty() {
            rest
        } else {
            rest.and_then(|it| it.strip_suffix(&*self.last))
        };
        let after_middle = inner.and_then(|inner| {
            self.middle.iter().try_fold(inner.as_bytes(), |rest, (part, finder)| {
                Some(&rest[finder.find(rest)? + part.len()..])
            })
        });
        after_middle.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_the_language_says() {
        for (pattern, text, expected) in [
            ("tell", "Intelligence", true),
            ("a%", "Ana", false),
            ("A%a", "A\na", true),
            ("a%a", "a", false),
            ("%_%", "ab", false),
            (r"100\%", "a 100% b", true),
            (r"\\%", r"\x", true),
            (r"a\b", r"a\b", true),
            ("%b%b%", "abc", false),
            ("", "", true),
            ("%", "", true),
        ] {
            assert_eq!(
                LikePattern::new(pattern).matches(text),
                expected,
                "{pattern:?} on {text:?}"
            );
        }
    }
}
