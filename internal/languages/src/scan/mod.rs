//! A cursor over a query's text, with the words and constants that QEL borrows from Turtle.
//!
//! There is no separate lexer, because only the parser knows whether `<` opens an IRI.

mod terms;

use std::sync::Arc;

use oxiri::Iri;
use qel_model::{Diagnostic, Limit, Prefixes, SourceText, Span};

pub(crate) use qel_formats::tokens::{is_name_char, is_prefix, is_prefix_char, number_at};

/// The least that a token counts towards the size of a query, since even a short one takes room.
const TOKEN_BYTES: usize = 8;

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;

/// A position in a text. It always rests on a token, never on white space or a comment.
#[derive(Debug)]
pub(crate) struct Scanner<'a> {
    source: &'a Arc<SourceText>,
    mark: Mark,
    comments: Comments,
    /// The bytes of the tokens so far, with what they abbreviate.
    spelled: usize,
    pub(crate) prefixes: Prefixes,
    pub(crate) base: Option<Iri<String>>,
}

/// What a language skips between its tokens, beside white space.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comments {
    None,
    /// From `#` to the end of the line.
    Hash,
    /// From `#` or `//` to the end of the line, and `/* ... */`.
    HashAndSlash,
}

impl Comments {
    /// What follows the comment that `text` starts with, if it starts with one.
    fn skip(self, text: &str) -> Option<&str> {
        let has_slashes = self == Self::HashAndSlash;
        if (self != Self::None && text.starts_with('#')) || (has_slashes && text.starts_with("//"))
        {
            return Some(text.trim_start_matches(|c| c != '\n' && c != '\r'));
        }
        Some(text.strip_prefix("/*").filter(|_| has_slashes)?.split_once("*/")?.1)
    }
}

/// A place to return to, or to start a span from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mark {
    /// Where the next token starts.
    next: usize,
    /// Where the previous token ended.
    previous_end: usize,
}

impl<'a> Scanner<'a> {
    pub(crate) fn new(source: &'a Arc<SourceText>) -> Self {
        Self::with_comments(source, Comments::Hash)
    }

    pub(crate) fn with_comments(source: &'a Arc<SourceText>, comments: Comments) -> Self {
        let mark = Mark { next: 0, previous_end: 0 };
        let mut scanner =
            Self { source, mark, comments, spelled: 0, prefixes: Prefixes::default(), base: None };
        let text = source.text();
        scanner.advance(text.len() - text.trim_start_matches('\u{feff}').len());
        scanner
    }

    /// The text from the next token on.
    pub(crate) fn rest(&self) -> &'a str {
        &self.source.text()[self.mark.next..]
    }

    pub(crate) fn at_end(&self) -> bool {
        self.rest().is_empty()
    }

    pub(crate) fn mark(&self) -> Mark {
        self.mark
    }

    pub(crate) fn rewind(&mut self, mark: Mark) {
        self.mark = mark;
    }

    /// Steps over a token of `length` bytes, and the white space and comments after it.
    pub(crate) fn advance(&mut self, length: usize) {
        self.spelled += length.max(TOKEN_BYTES);
        self.mark.next += length;
        self.mark.previous_end = self.mark.next;
        let mut rest = self.rest().trim_start();
        while let Some(after) = self.comments.skip(rest) {
            rest = after.trim_start();
        }
        self.mark.next = self.source.text().len() - rest.len();
    }

    pub(crate) fn sees(&self, symbol: &str) -> bool {
        self.rest().starts_with(symbol)
    }

    /// Steps over `symbol` if it is next.
    pub(crate) fn eat(&mut self, symbol: &str) -> bool {
        let found = self.sees(symbol);
        if found {
            self.advance(symbol.len());
        }
        found
    }

    pub(crate) fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    /// The bare name that is next, unless it is the start of a prefixed name.
    pub(crate) fn peek_name(&self) -> Option<&'a str> {
        let rest = self.rest();
        let name = &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())];
        (is_name(name) && self.peek_prefix().is_none()).then_some(name)
    }

    pub(crate) fn name(&mut self) -> Option<&'a str> {
        self.peek_name().inspect(|name| self.advance(name.len()))
    }

    /// Steps over `keyword`, in any letter case, if it is next.
    pub(crate) fn eat_keyword(&mut self, keyword: &str) -> bool {
        self.peek_name().is_some_and(|name| name.eq_ignore_ascii_case(keyword)) && self.eat_name()
    }

    fn eat_name(&mut self) -> bool {
        self.name().is_some()
    }

    /// From `start` to the end of the last token read.
    pub(crate) fn span_from(&self, start: Mark) -> Span {
        Span::new(self.source, start.next..self.mark.previous_end.max(start.next))
    }

    /// The place just after the last token read, where something is missing.
    pub(crate) fn gap(&self) -> Span {
        Span::new(self.source, self.mark.previous_end..self.mark.previous_end)
    }

    /// Whether a line ends between the last token read and the next.
    pub(crate) fn at_new_line(&self) -> bool {
        self.source.text()[self.mark.previous_end..self.mark.next].contains(['\n', '\r'])
    }

    /// An error about the next token.
    pub(crate) fn error(&self, message: impl Into<String>) -> Diagnostic {
        if self.at_end() {
            return Diagnostic::new(message, &self.gap());
        }
        self.error_at(0, self.next_token().len(), message)
    }

    /// Says that the next token is not `what`.
    pub(crate) fn expected(&self, what: &str) -> Diagnostic {
        match self.next_token() {
            "" => self.error(format!("expected {what}, but the text ends here")),
            _ if self.comments == Comments::HashAndSlash && self.sees("/*") => {
                self.error_at(0, 2, "this comment has no closing `*/`")
            }
            token if token.starts_with(char::is_control) => {
                self.error(format!("expected {what}, found `{}`", token.escape_default()))
            }
            token => self.error(format!("expected {what}, found `{token}`")),
        }
    }

    /// Refuses an `amount` past `limit`, and a text that has grown too long by now.
    pub(crate) fn check(&self, limit: Limit, amount: usize) -> Result<()> {
        let limits = self.source.limits();
        let verdict = limits.check(limit, amount);
        verdict.and(limits.check(Limit::QuerySize, self.spelled)).map_err(|past| {
            let length = self.next_token().len();
            past.at(&Span::new(self.source, self.mark.next..self.mark.next + length))
        })
    }

    /// Counts `bytes` that a prefix, a base or another abbreviation stands for.
    pub(crate) fn count_expansion(&mut self, bytes: usize) -> Result<()> {
        self.spelled = self.spelled.saturating_add(bytes);
        self.check(Limit::QuerySize, self.spelled)
    }

    /// An error about `length` bytes, `offset` bytes into the next token.
    pub(crate) fn error_at(
        &self,
        offset: usize,
        length: usize,
        message: impl Into<String>,
    ) -> Diagnostic {
        let start = self.mark.next + offset;
        Diagnostic::new(message, &Span::new(self.source, start..start + length))
    }

    /// Roughly the next token, for errors.
    fn next_token(&self) -> &'a str {
        let rest = self.rest();
        let word = rest.chars().take_while(|&c| is_name_char(c)).take(40).map(char::len_utf8).sum();
        &rest[..rest.chars().next().map_or(0, char::len_utf8).max(word)]
    }
}

/// Whether `text` is a letter or `_`, followed by letters, digits and `_`.
pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(is_name_char)
}
