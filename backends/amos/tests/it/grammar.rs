//! A recogniser of AmosQL's select statement, which also wants every variable declared.

use regex::Regex;

const INFIX: [&str; 9] = ["<", ">", "<=", ">=", "=", "!=", "in", "and", "or"];

pub(crate) fn check(statement: &str) -> Option<()> {
    let token = Regex::new(r#"(?s)/\*.*?\*/|'[^']*'|"(?:[^"\\]|\\.)*"|:?\w+|[<>!]=|\S"#).unwrap();
    let tokens = token.find_iter(statement).map(|token| token.as_str());
    let tokens: Vec<_> = tokens.filter(|token| !token.starts_with("/*")).collect();
    let mut parser = Parser { tokens: &tokens, free: Vec::new() };
    parser.select()?;
    (parser.tokens == [";"] && parser.free.is_empty()).then_some(())
}

struct Parser<'a> {
    tokens: &'a [&'a str],
    /// The variables that are used, and that no select around them has declared yet.
    free: Vec<&'a str>,
}

impl<'a> Parser<'a> {
    fn select(&mut self) -> Option<()> {
        let outside = std::mem::take(&mut self.free);
        let mut declared = Vec::new();
        self.eat("select")?;
        self.eat("distinct");
        self.list(Self::expression)?;
        if self.eat("from").is_some() {
            self.list(|parser| {
                parser.eat("Charstring")?;
                declared.push(parser.next()?);
                Some(())
            })?;
        }
        self.clause(&["where"], Self::expression)?;
        self.clause(&["group", "by"], |parser| parser.list(Self::expression))?;
        self.clause(&["order", "by"], |parser| {
            parser.expression()?;
            parser.eat("asc").or_else(|| parser.eat("desc"))
        })?;
        self.clause(&["limit"], Self::expression)?;
        self.free.retain(|variable| !declared.contains(variable));
        self.free.extend(outside);
        Some(())
    }

    fn expression(&mut self) -> Option<()> {
        self.operand()?;
        while INFIX.iter().any(|operator| self.eat(operator).is_some()) {
            self.operand()?;
        }
        Some(())
    }

    fn operand(&mut self) -> Option<()> {
        let token = self.next()?;
        let is_name = token.starts_with(char::is_alphabetic);
        if token == "(" || (is_name && self.eat("(").is_some()) {
            if self.tokens.first() == Some(&"select") {
                self.select()?;
            } else {
                self.list(Self::expression)?;
            }
            return self.eat(")");
        }
        if is_name && !matches!(token, "true" | "false") {
            self.free.push(token);
        }
        let is_value = token.len() > 1 && token.starts_with(['\'', '"', ':']);
        (is_name || is_value || token.parse::<u64>().is_ok()).then_some(())
    }

    fn clause(&mut self, words: &[&str], rest: impl Fn(&mut Self) -> Option<()>) -> Option<()> {
        let Some(after) = self.tokens.strip_prefix(words) else { return Some(()) };
        self.tokens = &self.tokens[self.tokens.len() - after.len()..];
        rest(self)
    }

    fn list(&mut self, mut item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        item(self)?;
        while self.eat(",").is_some() {
            item(self)?;
        }
        Some(())
    }

    fn eat(&mut self, wanted: &str) -> Option<()> {
        self.tokens.first().filter(|token| **token == wanted)?;
        self.next().map(drop)
    }

    fn next(&mut self) -> Option<&'a str> {
        self.tokens.split_off_first().copied()
    }
}
