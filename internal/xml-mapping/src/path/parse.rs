//! The syntax of paths.

use qel_model::Prefixes;
use regex::RegexBuilder;

use super::{Axis, Condition, Name, Path, Predicate, Step};
use crate::value::trim;
use crate::xquery;

/// How deep predicates may nest.
const MAX_DEPTH: usize = 16;

type Result<T> = std::result::Result<T, String>;

impl Path {
    pub(crate) fn parse(text: &str, prefixes: &Prefixes) -> Result<Self> {
        let mut parser = Parser { rest: text, prefixes };
        let path = parser.path(0)?;
        if parser.rest.trim().is_empty() { Ok(path) } else { Err(parser.expected("`/` or `[`")) }
    }
}

struct Parser<'a> {
    rest: &'a str,
    prefixes: &'a Prefixes,
}

impl<'a> Parser<'a> {
    fn path(&mut self, depth: usize) -> Result<Path> {
        if depth > MAX_DEPTH {
            return Err(format!("a path's tests may nest {MAX_DEPTH} deep"));
        }
        let mut steps = Vec::new();
        loop {
            if self.eat("@") {
                return Ok(Path { steps, attribute: Some(self.name()?) });
            } else if self.rest.starts_with("..") || !self.eat(".") {
                steps.push(self.step(depth)?);
            }
            if !self.eat("/") {
                return Ok(Path { steps, attribute: None });
            }
        }
    }

    fn step(&mut self, depth: usize) -> Result<Step> {
        let axis =
            [Axis::Ancestor, Axis::Descendant].into_iter().find(|axis| self.eat(axis.prefix()));
        let names = if self.eat("*") { Vec::new() } else { self.one_or_more("|", Self::name)? };
        let mut predicates = Vec::new();
        while self.eat("[") {
            let negated = self.eat("not(");
            let (path, condition) = self.condition(depth + 1)?;
            if negated {
                self.expect(")")?;
            }
            self.expect("]")?;
            predicates.push(Predicate { negated, path, condition });
        }
        Ok(Step { axis: axis.unwrap_or(Axis::Child), names, predicates })
    }

    fn condition(&mut self, depth: usize) -> Result<(Path, Condition)> {
        let is_regex = self.eat("matches(");
        let path = self.path(depth)?;
        let condition = if is_regex {
            self.expect(",")?;
            let pattern = self.text()?;
            self.expect(")")?;
            let regex = RegexBuilder::new(&pattern).case_insensitive(true).build();
            Condition::Matches(
                regex.map_err(|_| format!("`{pattern}` is not a regular expression"))?,
            )
        } else if self.eat("=") {
            // Trimmed as the texts in a record are, so that `' '` finds MARC's blank indicator.
            Condition::OneOf(
                self.one_or_more(",", Self::text)?
                    .iter()
                    .map(|text| trim(text).to_owned())
                    .collect(),
            )
        } else {
            Condition::Exists
        };
        Ok((path, condition))
    }

    /// One item, or several in parentheses.
    fn one_or_more<T>(
        &mut self,
        separator: &str,
        item: fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let is_list = self.eat("(");
        let mut items = vec![item(self)?];
        if is_list {
            while self.eat(separator) {
                items.push(item(self)?);
            }
            self.expect(")")?;
        }
        Ok(items)
    }

    fn name(&mut self) -> Result<Name> {
        let first = self.word()?;
        if !self.eat(":") {
            return Ok(Name { namespace: None, local: first.to_owned() });
        }
        let local = self.word()?.to_owned();
        let namespace = match self.prefixes.get(first) {
            _ if first == "xml" => roxmltree::NS_XML_URI,
            Some(namespace) if crate::value::is_iri(namespace) => namespace,
            Some(_) => return Err(format!("the namespace of `{first}` is not an IRI")),
            None => return Err(format!("`{first}` is not in [prefixes]")),
        };
        Ok(Name { namespace: Some(namespace.to_owned()), local })
    }

    fn word(&mut self) -> Result<&'a str> {
        self.rest = self.rest.trim_start();
        if !self.rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(self.expected("a name"));
        }
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && !"_-.".contains(c));
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        Ok(word)
    }

    fn text(&mut self) -> Result<String> {
        let quote = ["'", "\""].into_iter().find(|quote| self.eat(quote));
        match quote.and_then(|quote| self.rest.split_once(quote)) {
            Some((text, rest)) if xquery::is_xml_text(text) => {
                self.rest = rest;
                Ok(text.to_owned())
            }
            _ => Err(self.expected("a text in quotes")),
        }
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.chars().take(30).collect::<String>().as_str() {
            "" => format!("expected {what} at the end of the path"),
            rest => format!("expected {what} in the path, at `{}`", rest.escape_debug()),
        }
    }
}
