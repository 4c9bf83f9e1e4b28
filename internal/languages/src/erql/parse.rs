//! Parses words, boolean operators and modes.

use std::sync::Arc;

use qel_model::{Diagnostic, Limit, SourceText};

use super::tree::{Piece, Place, Reach, Search, Sources, Word};
use crate::scan::{Comments, Mark, Result, Scanner};

/// The most words and phrases in a search. Each one reads all the data.
const MAX_WORDS: usize = 32;
/// The most steps from a hit.
const MAX_DISTANCE: usize = 10;
/// The most characters in a word, a phrase or a list of sources.
const MAX_LENGTH: usize = 1000;

const BRACKETS: &str = "()[]{}<>;";
/// Keyboards and word processors put curly quotes in the place of straight ones.
const QUOTES: [char; 4] = ['"', '“', '”', '„'];

pub(super) fn search(source: &Arc<SourceText>, is_case_sensitive: bool) -> Result<Search> {
    let mut parser = Parser { scanner: Scanner::with_comments(source, Comments::None), words: 0 };
    let search = parser.any(Modes { is_case_sensitive, ..Modes::default() })?;
    if !parser.scanner.at_end() {
        return Err(parser.stray());
    }
    Ok(search)
}

/// What the brackets around a word say about it.
#[derive(Clone, Copy, Default)]
struct Modes {
    depth: usize,
    braces: usize,
    tildes: usize,
    is_statement: bool,
    is_resource: bool,
    is_case_sensitive: bool,
}

impl Modes {
    /// Outside statement mode the first pair of braces is implied.
    fn distance(self) -> usize {
        self.tildes + self.braces.max(usize::from(!self.is_statement))
    }
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    words: usize,
}

impl Parser<'_> {
    fn any(&mut self, modes: Modes) -> Result<Search> {
        let mut searches = vec![self.all(modes)?];
        while self.eat_operator(&["OR", "||", "|"]) {
            searches.push(self.all(modes)?);
        }
        Ok(if searches.len() == 1 { searches.remove(0) } else { Search::Any(searches) })
    }

    fn all(&mut self, modes: Modes) -> Result<Search> {
        let start = self.scanner.mark();
        let (mut wanted, mut unwanted) = (Vec::new(), Vec::new());
        loop {
            if self.eat_operator(&["NOT"]) || self.eat_sign('-') {
                unwanted.push(self.operand(modes)?);
            } else {
                self.eat_sign('+');
                wanted.push(self.operand(modes)?);
            }
            if !self.eat_operator(&["AND", "&&"]) && self.sees_end_of_all() {
                break;
            }
        }
        match (wanted.len(), unwanted.len()) {
            (0, _) => Err(self
                .error_from(start, "this only says what to leave out")
                .with_hint("put a word to look for beside it, as in `museum -rodin`")),
            (1, 0) => Ok(wanted.remove(0)),
            _ => Ok(Search::All { wanted, unwanted }),
        }
    }

    fn operand(&mut self, outer: Modes) -> Result<Search> {
        self.scanner.check(Limit::Nesting, outer.depth)?;
        let modes = Modes { depth: outer.depth + 1, ..outer };
        let start = self.scanner.mark();
        if self.scanner.eat("~") {
            return self.operand(Modes { tildes: modes.tildes + 1, ..modes });
        }
        if self.scanner.eat("<") {
            return self.document_mode(start, modes);
        }
        let groups = [
            ("(", ")", modes),
            ("[", "]", Modes { is_statement: true, ..modes }),
            ("{", "}", Modes { braces: modes.braces + 1, ..modes }),
            ("res(", ")", Modes { is_resource: true, ..modes }),
            ("case(", ")", Modes { is_case_sensitive: true, ..modes }),
        ];
        let Some((_, close, modes)) = groups.into_iter().find(|it| self.scanner.eat(it.0)) else {
            return self.word(outer);
        };
        let search = self.any(modes)?;
        self.scanner.expect(close)?;
        Ok(search)
    }

    /// Reads what follows the `<` of `<search; source, source; 1>`.
    fn document_mode(&mut self, start: Mark, modes: Modes) -> Result<Search> {
        const FORM: &str =
            "write `<words; a.ttl, b.ttl; 1>` to search those sources, or `0` for all others";
        let mut search = self.any(modes)?;
        self.scanner.expect(";").map_err(|error| error.with_hint(FORM))?;
        let mut names = Vec::new();
        while names.is_empty() || self.scanner.eat(",") {
            let (name, length) = self.pieces(0, |c| matches!(c, ',' | ';' | '>'))?;
            let blanks = name.iter().rev().take_while(|it| **it == Piece::Char(' ')).count();
            if name.is_empty() {
                return Err(self.scanner.expected("a source's file name or IRI"));
            }
            names.push(name[..name.len() - blanks].to_vec());
            self.scanner.advance(length);
            if names.iter().map(Vec::len).sum::<usize>() > MAX_LENGTH {
                let message = format!("these sources take more than {MAX_LENGTH} characters");
                return Err(self.error_from(start, message));
            }
        }
        self.scanner.expect(";").map_err(|error| error.with_hint(FORM))?;
        let are_wanted = self.scanner.eat("1");
        if !are_wanted && !self.scanner.eat("0") {
            return Err(self.scanner.expected("`1` or `0`").with_hint(FORM));
        }
        self.scanner.expect(">")?;
        let sources = Sources { names, are_wanted };
        search.for_each_word(&mut |word| word.reach.sources.push(sources.clone()));
        Ok(search)
    }

    fn word(&mut self, modes: Modes) -> Result<Search> {
        let start = self.scanner.mark();
        let quote = self.scanner.rest().chars().next().filter(|c| QUOTES.contains(c));
        let text = if let Some(quote) = quote { self.phrase(quote)? } else { self.bare_word()? };
        self.words += 1;
        if self.words > MAX_WORDS {
            return Err(self.error_from(start, format!("a search takes {MAX_WORDS} words at most")));
        }
        let distance = modes.distance();
        if distance > MAX_DISTANCE {
            let message = format!("a search reaches {MAX_DISTANCE} steps at most, not {distance}");
            return Err(self.error_from(start, message));
        }
        let place = match quote {
            _ if modes.is_resource => Place::Resources,
            Some(_) => Place::Literals,
            None => Place::Anywhere,
        };
        Ok(Search::Word(Word {
            text,
            place,
            is_case_sensitive: modes.is_case_sensitive,
            reach: Reach { distance, sources: Vec::new() },
            span: self.scanner.span_from(start),
        }))
    }

    fn bare_word(&mut self) -> Result<Vec<Piece>> {
        let (text, length) = self.pieces(0, ends_word)?;
        if text.is_empty() || self.operator(&["AND", "OR", "NOT", "&&", "||", "|"]).is_some() {
            return Err(self.scanner.expected("a word"));
        }
        self.scanner.advance(length);
        Ok(text)
    }

    fn phrase(&mut self, quote: char) -> Result<Vec<Piece>> {
        let closes = |c| if quote == '"' { c == '"' } else { QUOTES.contains(&c) };
        let (text, end) = self.pieces(quote.len_utf8(), closes)?;
        match self.scanner.rest()[end..].chars().next() {
            None => Err(self.scanner.error_at(0, end, "this phrase has no closing quote")),
            Some(_) if text.is_empty() => Err(self.scanner.error("this phrase is empty")),
            Some(closing) => {
                self.scanner.advance(end + closing.len_utf8());
                Ok(text)
            }
        }
    }

    /// The text from `offset` up to the first character that `ends` it, and where that is.
    fn pieces(&self, offset: usize, ends: impl Fn(char) -> bool) -> Result<(Vec<Piece>, usize)> {
        let rest = self.scanner.rest();
        let (mut pieces, mut chars) = (Vec::new(), rest[offset..].char_indices());
        while let Some((position, c)) = chars.next() {
            pieces.push(match c {
                _ if ends(c) => return Ok((pieces, offset + position)),
                '*' => Piece::AnyText,
                '?' => Piece::AnyChar,
                '\\' => Piece::Char(chars.next().map_or(c, |(_, escaped)| escaped)),
                _ => Piece::Char(c),
            });
            if pieces.len() > MAX_LENGTH {
                return Err(self
                    .scanner
                    .error(format!("this is longer than {MAX_LENGTH} characters")));
            }
        }
        Ok((pieces, rest.len()))
    }

    /// Which of `spellings` is next, as a word of its own.
    fn operator(&self, spellings: &[&'static str]) -> Option<&'static str> {
        let word = self.scanner.rest().split(ends_word).next()?;
        spellings.iter().copied().find(|spelling| *spelling == word)
    }

    fn eat_operator(&mut self, spellings: &[&'static str]) -> bool {
        self.operator(spellings).is_some_and(|spelling| self.scanner.eat(spelling))
    }

    /// A sign counts only when it touches its word, so that a dash between words is a word.
    fn eat_sign(&mut self, sign: char) -> bool {
        let after = self.scanner.rest().strip_prefix(sign);
        let touches = after.is_some_and(|it| it.starts_with(|c: char| !c.is_whitespace()));
        if touches {
            self.scanner.advance(1);
        }
        touches
    }

    fn sees_end_of_all(&self) -> bool {
        self.scanner.at_end()
            || self.scanner.rest().starts_with([')', ']', '}', '>', ';'])
            || self.operator(&["OR", "||", "|"]).is_some()
    }

    fn stray(&self) -> Diagnostic {
        self.scanner.expected("a word").with_hint("to look for this character, put `\\` before it")
    }

    fn error_from(&self, start: Mark, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message, &self.scanner.span_from(start))
    }
}

fn ends_word(c: char) -> bool {
    c.is_whitespace() || BRACKETS.contains(c) || QUOTES.contains(&c)
}
