//! RQL's grammar, as far as it asks for data.

use std::collections::BTreeSet;
use std::sync::Arc;

use oxiri::Iri;
use qel_model::{Builtin, Diagnostic, Limit, SourceText, Variable};

use super::tokens;
use super::tree::{Condition, Document, Item, Pattern, Select, SetOperator, Table, Value};
use crate::scan::{Result, Scanner};

pub(super) fn document(source: &Arc<SourceText>) -> Result<Document> {
    let mut parser = Parser { scanner: Scanner::new(source), depth: 0, anonymous: 0 };
    let table = parser.table()?;
    if parser.scanner.eat_keyword("using") {
        parser.namespaces()?;
    }
    parser.scanner.eat(";");
    if !parser.scanner.at_end() {
        return Err(parser.scanner.expected("the end of the query"));
    }
    Ok(Document { table, prefixes: parser.scanner.prefixes })
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    depth: usize,
    anonymous: usize,
}

impl Parser<'_> {
    fn namespaces(&mut self) -> Result<()> {
        self.keyword("namespace")?;
        let mut declared = BTreeSet::new();
        self.list(|parser| {
            let prefix = tokens::variable(&mut parser.scanner, "a prefix")?;
            if !declared.insert(prefix.clone()) {
                return Err(Diagnostic::new(
                    format!("`{prefix}` is declared twice"),
                    prefix.span(),
                ));
            }
            parser.scanner.expect("=")?;
            let (namespace, span) = tokens::iri(&mut parser.scanner)?;
            Iri::parse(&*namespace)
                .map_err(|cause| Diagnostic::new(format!("this is not an IRI: {cause}"), &span))?;
            parser.scanner.prefixes.insert(prefix.name(), namespace);
            Ok(())
        })?;
        Ok(())
    }

    fn table(&mut self) -> Result<Table> {
        use SetOperator::{Intersect, Minus, Union};
        let first = self.nested(Self::operand)?;
        let mut rest = Vec::new();
        loop {
            let start = self.scanner.mark();
            let mut operators =
                [("union", Union), ("intersect", Intersect), ("minus", Minus)].into_iter();
            let Some((_, operator)) = operators.find(|(word, _)| self.scanner.eat_keyword(word))
            else {
                return Ok(if rest.is_empty() { first } else { Table::Set(first.into(), rest) });
            };
            self.scanner.check(Limit::Clause, rest.len() + 1)?;
            rest.push((operator, self.scanner.span_from(start), self.nested(Self::operand)?));
        }
    }

    fn operand(&mut self) -> Result<Table> {
        if self.scanner.eat("(") {
            let table = self.table()?;
            self.scanner.expect(")")?;
            return Ok(table);
        }
        if self.scanner.eat_keyword("seq") {
            self.scanner.expect("(")?;
            let members = self.list(Self::table)?;
            // Version 2.0 of RSSDB's interpreter wants this bracket left out of just these queries.
            let may_stay_open = self.depth == 1 && members.len() > 1 && ends_negated(&members);
            if !self.scanner.eat(")") && !may_stay_open {
                return Err(self.scanner.expected("`,` or `)`"));
            }
            return Ok(Table::Seq(members));
        }
        self.select().map(Table::Select)
    }

    fn select(&mut self) -> Result<Select> {
        let start = self.scanner.mark();
        if !self.scanner.eat_keyword("select") {
            return Err(self
                .scanner
                .expected("`select`")
                .with_hint("only RQL's data queries are read, such as `select X from Book{X}`"));
        }
        let span = self.scanner.span_from(start);
        self.scanner.eat_keyword("distinct");
        let items = if self.scanner.eat("*") { Vec::new() } else { self.list(Self::item)? };
        self.keyword("from")?;
        let patterns = self.list(Self::path)?.into_iter().flatten().collect();
        let condition = self.scanner.eat_keyword("where").then(|| self.any()).transpose()?;
        Ok(Select { items, patterns, condition, span })
    }

    fn item(&mut self) -> Result<Item> {
        if self.scanner.eat_keyword("null") {
            return Ok(Item::Null);
        }
        let is_seq = self.scanner.peek_name().is_some_and(|name| name.eq_ignore_ascii_case("seq"));
        if is_seq || self.scanner.sees("(") {
            return self.nested(Self::operand).map(Item::Table);
        }
        self.value().map(Item::Value)
    }

    /// `{X} p {Y}.q {Z}`, or `Class{X}.p {Y}`.
    fn path(&mut self) -> Result<Vec<Pattern>> {
        let mut patterns = Vec::new();
        let mut subject = match self.node(&mut patterns)? {
            Some(subject) => subject,
            None => {
                let is_direct = self.scanner.eat("^");
                let class = tokens::schema_name(&mut self.scanner)?;
                let node = self.node(&mut patterns)?.ok_or_else(|| self.scanner.expected("`{`"))?;
                if class.variable().is_some_and(|variable| variable.name().starts_with('@')) {
                    patterns.push(Pattern::Triple([self.anonymous(), class, node.clone()]));
                } else {
                    patterns.push(Pattern::Instance { node: node.clone(), class, is_direct });
                }
                if !self.scanner.eat(".") {
                    return Ok(patterns);
                }
                node
            }
        };
        loop {
            let property = tokens::schema_name(&mut self.scanner)?;
            let object = self.node(&mut patterns)?.unwrap_or_else(|| self.anonymous());
            patterns.push(Pattern::Triple([subject, property, object.clone()]));
            if !self.scanner.eat(".") {
                return Ok(patterns);
            }
            subject = object;
        }
    }

    /// `{X}`, `{X;Class}` or `{;Class}`. Sesame writes a colon for the semicolon.
    fn node(&mut self, patterns: &mut Vec<Pattern>) -> Result<Option<Value>> {
        if !self.scanner.eat("{") {
            return Ok(None);
        }
        let node = if self.scanner.rest().starts_with([';', ':', '}']) {
            self.anonymous()
        } else {
            Value::Variable(tokens::variable(&mut self.scanner, "a variable").map_err(|error| {
                error.with_hint("a path holds only variables: fix one in `where`")
            })?)
        };
        if self.scanner.eat(";") || self.scanner.eat(":") {
            let is_direct = self.scanner.eat("^");
            let class = tokens::schema_name(&mut self.scanner)?;
            patterns.push(Pattern::Instance { node: node.clone(), class, is_direct });
        }
        self.scanner.expect("}")?;
        Ok(Some(node))
    }

    fn any(&mut self) -> Result<Condition> {
        self.joined("or", Condition::Any, |parser| {
            parser.joined("and", Condition::All, |parser| parser.nested(Self::condition))
        })
    }

    fn condition(&mut self) -> Result<Condition> {
        if self.scanner.eat_keyword("not") || self.scanner.eat("!") {
            return Ok(Condition::Not(self.nested(Self::condition)?.into()));
        }
        if self.scanner.eat("(") {
            let condition = self.any()?;
            self.scanner.expect(")")?;
            return Ok(condition);
        }
        let left = self.value()?;
        if self.scanner.eat_keyword("like") {
            return Ok(Condition::Like(left, tokens::string(&mut self.scanner)?));
        }
        let start = self.scanner.mark();
        if self.scanner.eat_keyword("in") {
            let span = self.scanner.span_from(start);
            return Ok(Condition::In(left, self.nested(Self::operand)?.into(), span));
        }
        let mut operators = [
            ("!=", Builtin::Equals),
            ("<=", Builtin::LessOrEqual),
            (">=", Builtin::GreaterOrEqual),
            ("=", Builtin::Equals),
            ("<", Builtin::LessThan),
            (">", Builtin::GreaterThan),
        ]
        .into_iter();
        let (symbol, builtin) = operators
            .find(|(symbol, _)| self.scanner.eat(symbol))
            .ok_or_else(|| self.scanner.expected("a comparison, `like` or `in`"))?;
        let comparison = Condition::Compare(left, builtin, self.value()?);
        Ok(if symbol == "!=" { Condition::Not(comparison.into()) } else { comparison })
    }

    fn value(&mut self) -> Result<Value> {
        let value = tokens::value(&mut self.scanner)?;
        match value.variable() {
            Some(name) if self.scanner.sees("(") => Err(Diagnostic::new(
                format!("RQL's function `{name}` is not supported"),
                name.span(),
            )
            .with_hint("QEL has aggregates, and reads a schema as ordinary triples")),
            _ => Ok(value),
        }
    }

    /// No written variable starts with `_`.
    fn anonymous(&mut self) -> Value {
        self.anonymous += 1;
        Value::Variable(Variable::new(format!("_N{}", self.anonymous)))
    }

    fn keyword(&mut self, keyword: &str) -> Result<()> {
        let found = self.scanner.eat_keyword(keyword);
        if found { Ok(()) } else { Err(self.scanner.expected(&format!("`{keyword}`"))) }
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.scanner.eat(",") {
            self.scanner.check(Limit::Clause, items.len() + 1)?;
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn joined(
        &mut self,
        keyword: &str,
        join: fn(Vec<Condition>) -> Condition,
        part: fn(&mut Self) -> Result<Condition>,
    ) -> Result<Condition> {
        let mut parts = vec![part(self)?];
        while self.scanner.eat_keyword(keyword) {
            self.scanner.check(Limit::Clause, parts.len() + 1)?;
            parts.push(part(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { join(parts) })
    }

    fn nested<T>(&mut self, inner: fn(&mut Self) -> Result<T>) -> Result<T> {
        self.scanner.check(Limit::Nesting, self.depth)?;
        self.depth += 1;
        let result = inner(self);
        self.depth -= 1;
        result
    }
}

fn ends_negated(members: &[Table]) -> bool {
    let Some(Table::Select(Select { condition: Some(condition), .. })) = members.last() else {
        return false;
    };
    let last = match condition {
        Condition::All(parts) => parts.last(),
        _ => Some(condition),
    };
    matches!(last, Some(Condition::Not(_)))
}
