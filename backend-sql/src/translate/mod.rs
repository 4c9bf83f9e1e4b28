//! From a query to one SQL statement.
//!
//! Each predicate becomes a common table expression. Joins run on the [`Layout`]'s own
//! representation of terms, and only the last `SELECT` turns them into text. On qel's store, where
//! a term is an id, `book(X) :- rdf:type(X, ex:Book) . ?- book(X) .` is about:
//!
//! ```sql
//! WITH qel1_book (x_1) AS (
//!   SELECT DISTINCT t1.subject FROM qel_statement AS t1 WHERE t1.property = 3 AND t1.object = 17
//! )
//! SELECT k1.text, k1.suffix FROM qel1_book AS t2 LEFT JOIN qel_term AS k1 ON k1.id = t2.x_1
//! ```

mod aggregate;
mod block;
mod body;
mod builtin;
mod expression;
mod membership;
mod recursion;
mod relation;
mod template;
mod value;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use qel_backend::{Error, Result};
use qel_model::{EncodedTerm, Feature, Goal, Literal, Output, Query, Signature, Support};
use qel_rules::{Component, Dependencies};

pub(crate) use self::expression::{FUNCTIONS, FUNCTIONS_IN_SEARCHES, INEXACT_ON_STORE};
use self::relation::{CommonTable, Relation, Select};
pub(crate) use self::template::{Template, iri_safe};
pub(crate) use self::value::{Form, Value};
use crate::Dialect;
use crate::layout::{Layout, Scan};

/// The statement for `query`, with parameter markers. It returns a text and a suffix for each column.
///
/// With [`Support::Inexact`], the goal's own conditions may let extra rows through.
pub(crate) fn translate(
    query: &Query,
    dialect: &dyn Dialect,
    layout: &dyn Layout,
    support: Support,
) -> Result<String> {
    let needs = qel_rules::needs(query);
    if let Some(feature) = needs.features.iter().find(|it| !Feature::ALL.contains(it)) {
        return Err(Error::unsupported(format!("SQL has no counterpart of `{}`", feature.name())));
    }
    let is_match = |literal: &Literal| matches!(literal, Literal::Atom(_) | Literal::Table(_));
    let only_matches = query.rules.is_empty() && query.goal.body.iter().all(is_match);
    let nul_never_matches = only_matches && !dialect.stores_nul() && !layout.is_store();
    let dependencies = Dependencies::of(&query.rules);
    let mut translator = Translator {
        target: Target {
            dialect,
            has_evaluator: crate::dialect::has_evaluator(dialect),
            escapes_nul: layout.is_store() && !dialect.stores_nul(),
            nul_never_matches,
            aliases: RefCell::default(),
        },
        layout,
        relations: HashMap::new(),
        tables: Vec::new(),
        materialized: BTreeSet::new(),
        may_be_inexact: false,
        is_recursive: dependencies.components().iter().any(Component::is_recursive),
        current_recursion: BTreeSet::new(),
    };
    for component in dependencies.components() {
        if component.is_recursive() {
            translator.current_recursion.clone_from(&component.members);
            translator.recursion(component)?;
            translator.current_recursion.clear();
        } else if let Some(signature) = component.members.first() {
            let relation =
                translator.predicate(&signature.predicate.to_string(), &component.rules)?;
            translator.relations.insert(signature.clone(), relation);
        }
    }
    let Goal { limit, offset, .. } = query.goal;
    translator.may_be_inexact =
        support == Support::Inexact && limit.is_none() && offset == 0 && !query.goal.aggregates();
    let answer = translator.goal(&query.goal)?;
    let recursive = if translator.is_recursive { " RECURSIVE" } else { "" };
    let tables = translator.tables.iter().map(|CommonTable { name, columns, query }| {
        let is_materialized = dialect.has_materialized() && translator.materialized.contains(name);
        let hint = if is_materialized { " MATERIALIZED" } else { "" };
        format!("{name} ({columns}) AS{hint} (\n{query}\n)")
    });
    Ok(format!("WITH{recursive} {}\n{answer}", tables.collect::<Vec<_>>().join(",\n")))
}

struct Translator<'a> {
    target: Target<'a>,
    layout: &'a dyn Layout,
    /// The predicates so far. One that is missing has no rows.
    relations: HashMap<Signature, Relation>,
    /// The common table expressions so far.
    tables: Vec<CommonTable>,
    /// The names of those that should be computed once.
    materialized: BTreeSet<String>,
    is_recursive: bool,
    /// The predicates of the recursion that is being translated.
    current_recursion: BTreeSet<Signature>,
    /// Whether the conditions of the next body may let extra rows through.
    may_be_inexact: bool,
}

impl Translator<'_> {
    fn goal(&mut self, goal: &Goal) -> Result<String> {
        let head: Vec<_> = goal.outputs().cloned().collect();
        let Select { mut block, values } = if goal.aggregates() {
            let groups = self.aggregate("groups", &head, &goal.body)?;
            self.read(&self.scan_of(&groups))
        } else {
            let mut variables = qel_rules::visible_variables(&goal.body);
            variables.retain(|variable| {
                goal.keep_duplicates
                    || head.iter().filter_map(Output::variable).any(|shown| shown == variable)
            });
            Select::new(self.bindings(&variables, &goal.body)?, &head)
        };
        let (target, dialect) = (&self.target, self.target.dialect);
        let mut columns = Vec::new();
        for (value, column) in values.iter().zip(&goal.columns) {
            let (term, name) = (block.as_result_term(target, value), identifier_part(&column.name));
            columns.push(format!("{} AS {}", term.text, dialect.identifier(&name)));
            columns.push(format!("{} AS {name}_suffix", term.suffix));
        }
        if columns.is_empty() {
            columns.push("'yes' AS found".to_owned());
        }
        let mut order = Vec::new();
        for key in &goal.order {
            order.extend(block.order_by(
                target,
                values.get(key.column).unwrap_or(&Value::NULL),
                key.descending,
            )?);
        }
        let mut clauses = vec![block.select("SELECT", &columns)?];
        if !order.is_empty() {
            clauses.push(format!("ORDER BY {}", order.join(",\n  ")));
        }
        if goal.limit.is_some() || goal.offset > 0 {
            // Half the range, because a database may add the two.
            let bounded = |rows: u64| i64::try_from(rows).unwrap_or(i64::MAX).min(i64::MAX / 2);
            clauses.push(dialect.limit(goal.limit.map(bounded), bounded(goal.offset)));
        }
        Ok(clauses.join("\n"))
    }
}

/// The database that a statement is written for.
struct Target<'a> {
    dialect: &'a dyn Dialect,
    has_evaluator: bool,
    /// Whether its texts have U+0000 and U+0001 as two characters each.
    escapes_nul: bool,
    /// Whether a term with a NUL could only be compared with data that cannot hold one.
    nul_never_matches: bool,
    /// How many aliases have each prefix.
    aliases: RefCell<HashMap<&'static str, usize>>,
}

impl Target<'_> {
    fn alias(&self, prefix: &'static str) -> String {
        let mut aliases = self.aliases.borrow_mut();
        let count = aliases.entry(prefix).or_default();
        *count += 1;
        format!("{prefix}{count}")
    }

    fn unsupported(&self, construct: &str) -> Error {
        Error::unsupported(format!(
            "the dialect `{}` has no exact counterpart of {construct}",
            self.dialect.name()
        ))
    }

    fn decompose(&self, form: &Form, term: EncodedTerm<'_>) -> Option<Vec<String>> {
        let texts = form.decompose(term)?;
        let is_data = matches!(form, Form::Template(_) | Form::Cell);
        let cannot_match =
            self.nul_never_matches && is_data && texts.iter().any(|text| text.contains('\0'));
        let mut typed = texts.iter().zip(form.part_types());
        let fits = !is_data || typed.all(|(text, sql_type)| self.dialect.can_hold(text, sql_type));
        (fits && !cannot_match).then_some(texts)
    }

    /// A scan of those `rows` that could equal values of `forms`, or `None` if there are none.
    fn scan_rows<'t>(
        &self,
        forms: &[Form],
        rows: impl Iterator<Item = impl Iterator<Item = EncodedTerm<'t>>>,
    ) -> Option<Scan> {
        let decompose =
            |row| forms.iter().zip(row).map(|(form, term)| self.decompose(form, term)).collect();
        let mut rows = rows.filter_map::<Vec<Vec<String>>, _>(decompose).peekable();
        let widths: Vec<_> = rows.peek()?.iter().map(Vec::len).collect();
        let mut columns = vec![Vec::new(); widths.iter().sum()];
        for row in rows {
            columns
                .iter_mut()
                .zip(row.into_iter().flatten())
                .for_each(|(column, text)| column.push(text));
        }
        let alias = self.alias("t");
        let mut names = (1..).map(|number| format!("{alias}.v{number}"));
        let value = |(form, width): (&Form, usize)| {
            form.compose(names.by_ref().take(width).collect(), self.dialect)
        };
        let values = forms.iter().zip(widths).map(value).collect();
        Some(Scan::of(format!("({}) AS {alias}", self.dialect.rows(&columns)), values))
    }
}

/// The letters and digits of a user's name, as the start of an identifier.
fn identifier_part(name: &str) -> String {
    let plain = name.chars().filter(char::is_ascii_alphanumeric).skip_while(char::is_ascii_digit);
    let plain: String = plain.take(24).collect();
    if plain.is_empty() { "c".to_owned() } else { plain.to_ascii_lowercase() }
}

/// Indents each line. That changes no value, because a marker has no line break.
fn indent(sql: &str) -> String {
    format!("  {}", sql.replace('\n', "\n  "))
}
