//! IRIs, prefixed names, strings and numbers, as Turtle spells them.

use oxiri::Iri;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{Literal, NamedNode, Term};
use qel_model::{Diagnostic, closest};

use super::{Result, Scanner, is_prefix, is_prefix_char, number_at};

/// Namespaces that people use without thinking of declaring them.
const WELL_KNOWN: [(&str, &str); 4] = [
    ("edu", qel_model::vocab::EDU),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("schema", "https://schema.org/"),
    ("vcard", "http://www.w3.org/2001/vcard-rdf/3.0#"),
];

impl<'a> Scanner<'a> {
    /// An IRI or a literal, if one is next.
    pub(crate) fn constant(&mut self) -> Result<Option<Term>> {
        if let Some(iri) = self.iri()? {
            return Ok(Some(iri.into()));
        }
        if self.rest().starts_with(['"', '\'']) {
            return Ok(Some(self.string_literal()?.into()));
        }
        let bare = match self.peek_name() {
            Some(name @ ("true" | "false")) => Some((name, xsd::BOOLEAN)),
            _ => number_at(self.rest()),
        };
        Ok(bare.map(|(text, datatype)| {
            self.advance(text.len());
            Literal::new_typed_literal(text, datatype).into()
        }))
    }

    /// An IRI in angle brackets or a prefixed name, if one is next.
    pub(crate) fn iri(&mut self) -> Result<Option<NamedNode>> {
        let iri = match self.peek_prefix() {
            Some(prefix) => self.prefixed_name(prefix)?,
            None if self.sees("<") => self.bracketed_iri()?,
            None => return Ok(None),
        };
        Ok(Some(NamedNode::new_unchecked(iri.into_inner())))
    }

    /// Reads `prefix: <namespace>` and binds the prefix.
    pub(crate) fn declare_prefix(&mut self) -> Result<()> {
        let prefix = self.peek_prefix().ok_or_else(|| self.expected("a prefix such as `ex:`"))?;
        self.advance(prefix.len() + 1);
        let namespace = self.bracketed_iri()?;
        self.prefixes.insert(prefix, namespace.into_inner());
        Ok(())
    }

    /// Reads `<iri>`, and resolves it against the base.
    pub(crate) fn bracketed_iri(&mut self) -> Result<Iri<String>> {
        if !self.sees("<") {
            return Err(self.expected("an IRI in `<...>`"));
        }
        let (mut text, mut offset) = (String::new(), 1);
        loop {
            let (c, length) = match self.rest()[offset..].chars().next() {
                Some('>') => break,
                Some('\\') => self.escape(offset)?,
                None | Some('\n' | '\r') => {
                    return Err(self.error_at(0, offset, "this IRI has no closing `>`"));
                }
                Some(c) if c <= ' ' || "<\"{}|^`".contains(c) => return Err(self.stray(offset, c)),
                Some(c) => (c, c.len_utf8()),
            };
            text.push(c);
            offset += length;
        }
        let resolved = match &self.base {
            Some(base) => base.resolve(&text),
            None => Iri::parse(text.clone()),
        };
        let iri = resolved.map_err(|cause| {
            if self.base.is_none() && !text.contains(':') {
                self.error_at(0, offset + 1, "this IRI is relative, and there is no base")
                    .with_hint("write it in full, or put `@base <...> .` before it")
            } else {
                self.error_at(0, offset + 1, format!("this is not an IRI: {cause}"))
            }
        })?;
        self.count_expansion(self.base.as_ref().map_or(0, |base| base.len()))?;
        self.advance(offset + 1);
        Ok(iri)
    }

    /// The prefix of the prefixed name that is next. `:-` is never part of one.
    pub(super) fn peek_prefix(&self) -> Option<&'a str> {
        let rest = self.rest();
        let (prefix, after) = rest.split_at(rest.find(|c| !is_prefix_char(c))?);
        (after.starts_with(':') && !after.starts_with(":-") && is_prefix(prefix)).then_some(prefix)
    }

    fn prefixed_name(&mut self, prefix: &str) -> Result<Iri<String>> {
        let namespace = self.prefixes.get(prefix).ok_or_else(|| self.unknown_prefix(prefix))?;
        let local = local_name_at(&self.rest()[prefix.len() + 1..]);
        let length = prefix.len() + 1 + local.len();
        let iri = Iri::parse([namespace, &local.replace('\\', "")].concat())
            .map_err(|cause| self.error_at(0, length, format!("this is not an IRI: {cause}")))?;
        self.count_expansion(namespace.len())?;
        self.advance(length);
        Ok(iri)
    }

    fn unknown_prefix(&self, prefix: &str) -> Diagnostic {
        let known = WELL_KNOWN.iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix));
        let hint = match (known, closest(prefix, self.prefixes.iter().map(|(name, _)| name))) {
            (Some((_, namespace)), _) => format!("declare it: `@prefix {prefix}: <{namespace}> .`"),
            _ if self.rest()[prefix.len()..].starts_with("://") => {
                "a full IRI is written in `<...>`".to_owned()
            }
            (None, Some(near)) if !prefix.is_empty() => format!("did you mean `{near}:`?"),
            _ => format!("declare it: `@prefix {prefix}: <...> .`"),
        };
        self.error_at(0, prefix.len() + 1, format!("unknown prefix `{prefix}:`")).with_hint(hint)
    }

    fn stray(&self, offset: usize, c: char) -> Diagnostic {
        let what = match c {
            '"' => "quote `\"`".to_owned(),
            ' ' => "space".to_owned(),
            _ => format!("character `{}`", c.escape_default()),
        };
        self.error_at(offset, 1, format!("stray {what} in an IRI"))
            .with_hint(format!("remove it, or write it as %{:02X}", u32::from(c)))
    }

    fn string_literal(&mut self) -> Result<Literal> {
        let text = self.string()?;
        if self.eat("^^") {
            let datatype = self.iri()?.ok_or_else(|| self.expected("a datatype IRI"))?;
            return Ok(Literal::new_typed_literal(text, datatype));
        }
        let Some(rest) = self.rest().strip_prefix('@') else {
            return Ok(Literal::new_simple_literal(text));
        };
        let tag = rest.split(|c: char| !c.is_ascii_alphanumeric() && c != '-').next().unwrap_or("");
        let literal = Literal::new_language_tagged_literal(text, tag).map_err(|_| {
            self.error_at(0, tag.len() + 1, format!("`@{tag}` is not a language tag"))
                .with_hint("tags look like `@en` or `@de-AT`")
        })?;
        self.advance(tag.len() + 1);
        Ok(literal)
    }

    fn string(&mut self) -> Result<String> {
        let rest = self.rest();
        let is_long = rest.starts_with("\"\"\"") || rest.starts_with("'''");
        let quote = &rest[..if is_long { 3 } else { 1 }];
        let (mut text, mut offset) = (String::new(), quote.len());
        while !rest[offset..].starts_with(quote) {
            let (c, length) = match rest[offset..].chars().next() {
                Some('\\') => self.escape(offset)?,
                Some(c) if is_long || !matches!(c, '\n' | '\r') => (c, c.len_utf8()),
                _ => {
                    return Err(self
                        .error_at(0, offset, format!("this string has no closing `{quote}`"))
                        .with_hint("inside a string, write a line end as `\\n`"));
                }
            };
            text.push(c);
            offset += length;
        }
        self.advance(offset + quote.len());
        Ok(text)
    }

    /// A string in either quote, if one is next. A backslash that starts no escape is dropped.
    pub(crate) fn lenient_string(&mut self) -> Result<Option<String>> {
        let rest = self.rest();
        let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) else {
            return Ok(None);
        };
        let (mut text, mut offset) = (String::new(), 1);
        loop {
            let mut chars = rest[offset..].chars();
            let (c, length) = match (chars.next(), chars.next()) {
                (Some(c), _) if c == quote => break,
                (Some('\\'), Some('u' | 'U')) => self.escape(offset)?,
                (Some('\\'), Some(c)) => self.escape(offset).unwrap_or((c, 1 + c.len_utf8())),
                (None | Some('\n' | '\r'), _) => {
                    let message = format!("this string has no closing `{quote}`");
                    return Err(self.error_at(0, offset, message));
                }
                (Some(c), _) => (c, c.len_utf8()),
            };
            text.push(c);
            offset += length;
        }
        self.advance(offset + 1);
        Ok(Some(text))
    }

    /// The character that the backslash at `offset` spells, and the length of the spelling.
    pub(crate) fn escape(&self, offset: usize) -> Result<(char, usize)> {
        let rest = &self.rest()[offset + 1..];
        let code = |digits: usize| {
            let hex = rest.get(1..=digits).filter(|hex| !hex.starts_with('+'))?;
            Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, digits + 2))
        };
        let escaped = match rest.chars().next() {
            Some('t') => Some(('\t', 2)),
            Some('b') => Some(('\u{8}', 2)),
            Some('n') => Some(('\n', 2)),
            Some('r') => Some(('\r', 2)),
            Some('f') => Some(('\u{c}', 2)),
            Some(c @ ('"' | '\'' | '\\')) => Some((c, 2)),
            Some('u') => code(4),
            Some('U') => code(8),
            _ => None,
        };
        escaped.ok_or_else(|| {
            self.error_at(offset, 1, "this backslash starts no escape that Turtle knows")
                .with_hint("write a backslash as `\\\\`, in patterns too: \"100\\\\%\", \"\\\\d+\"")
        })
    }
}

/// The local name that `text` starts with, escapes included. A final dot ends the clause instead.
fn local_name_at(text: &str) -> &str {
    let (mut offset, mut end) = (0, 0);
    loop {
        let mut chars = text[offset..].chars();
        match (chars.next(), chars.next()) {
            (Some('-' | '.'), _) if offset == 0 => break,
            (Some('.'), _) => {
                offset += 1;
                continue;
            }
            (Some('\\'), Some(c)) if "_~.-!$&'()*+,;=/?#@%".contains(c) => offset += 2,
            (Some(c), _) if is_prefix_char(c) || matches!(c, ':' | '%') => offset += c.len_utf8(),
            _ => break,
        }
        end = offset;
    }
    &text[..end]
}
