//! Term generators: how a term map makes a term of a row.

use std::sync::LazyLock;

use qel_model::NodeSummary;
use regex::Regex;

use crate::Dialect;
use crate::dialect::Domain;
use crate::driver::{Column, Suffix};
use crate::term::{BLANK, Constant, IRI};
use crate::translate::{Form, Template, Value};

/// What an absolute IRI starts with.
const SCHEME: &str = "[A-Za-z][A-Za-z0-9+.-]*:";

#[derive(Debug, Clone)]
pub(super) enum TermGenerator {
    Constant(Constant),
    Template {
        template: Template,
        columns: Vec<Column>,
        /// What is put in front of those IRIs that turn out to be relative.
        base: Option<String>,
    },
    /// The natural literal of a column whose values differ in type, and the SQL for its suffix.
    Dynamic(Column, String),
}

impl TermGenerator {
    /// Without a `suffix`, the column's natural literal.
    pub(super) fn of_column(column: Column, suffix: Option<&str>, base: Option<&str>) -> Self {
        let suffix = match (suffix, &column.suffix) {
            (Some(suffix), _) => suffix.to_owned(),
            (None, Suffix::Fixed(suffix)) => suffix.clone(),
            (None, Suffix::Computed(suffix)) => {
                return Self::Dynamic(column.clone(), suffix.clone());
            }
        };
        Self::of_template(vec![String::new(); 2], vec![column], &suffix, false, base)
    }

    pub(super) fn of_template(
        mut texts: Vec<String>,
        columns: Vec<Column>,
        suffix: &str,
        encodes: bool,
        base: Option<&str>,
    ) -> Self {
        static ABSOLUTE: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(&format!("^{SCHEME}")).expect("the shape is a regular expression")
        });
        let mut base =
            base.filter(|_| suffix == IRI && !ABSOLUTE.is_match(&texts[0])).map(str::to_owned);
        // An encoded value has no colon, so the IRI is relative unless the fixed text has one.
        if let Some(base) = base.take_if(|_| encodes && !texts.concat().contains(':')) {
            texts[0].insert_str(0, &base);
        }
        if columns.is_empty() {
            let text = texts.concat();
            let label = || format!("b{}", crate::term::hexadecimal(text.as_bytes()));
            return Self::Constant(Constant::from_parts(
                &if suffix == BLANK { label() } else { text.clone() },
                suffix,
            ));
        }
        let types = columns.iter().map(|column| column.sql_type).collect();
        Self::Template {
            template: Template { suffix: suffix.to_owned(), texts, columns: types, encodes },
            columns,
            base,
        }
    }

    pub(super) fn constant(&self) -> Option<&Constant> {
        match self {
            Self::Constant(constant) => Some(constant),
            _ => None,
        }
    }

    /// The columns that it reads. A null in any makes no term.
    pub(super) fn columns(&self) -> &[Column] {
        match self {
            Self::Constant(_) => &[],
            Self::Template { columns, .. } => columns,
            Self::Dynamic(column, _) => std::slice::from_ref(column),
        }
    }

    /// The term in the row `alias`: one value, or two that each hold under a condition.
    pub(super) fn values(
        &self,
        alias: &str,
        dialect: &dyn Dialect,
    ) -> Vec<(Value, Option<String>)> {
        let mut parts: Vec<_> =
            self.columns().iter().map(|column| column.value(alias, dialect)).collect();
        let value = |template: Template| {
            let (template, parts) = template.unambiguous(parts.clone(), dialect);
            Value::new(Form::Template(template), parts)
        };
        match self {
            Self::Constant(constant) => vec![(Value::constant(constant.clone()), None)],
            Self::Template { template, base: None, .. } => vec![(value(template.clone()), None)],
            Self::Template { template, base: Some(base), .. } => {
                let is_absolute = dialect
                    .has_shape(&template.text_expression(&parts, dialect), &format!("{SCHEME}%"));
                let mut resolved = template.clone();
                resolved.texts[0].insert_str(0, base);
                vec![
                    (value(resolved), Some(format!("NOT ({is_absolute})"))),
                    (value(template.clone()), Some(is_absolute)),
                ]
            }
            Self::Dynamic(column, suffix) => {
                parts.push(suffix.replace("{}", &column.reference(alias, dialect)));
                vec![(Value::new(Form::Pair(Domain::Any), parts), None)]
            }
        }
    }

    /// Adds to `nodes` the kinds of term that it can make of `rows` rows.
    pub(super) fn describe(&self, nodes: &mut NodeSummary, rows: u64) {
        match self {
            Self::Constant(constant) => return nodes.add(constant.term()),
            Self::Template { template, base, .. } if template.suffix == IRI => {
                nodes.add_prefix(if base.is_some() { "" } else { &template.texts[0] });
            }
            Self::Template { template, .. } if template.suffix == BLANK => nodes.blank_nodes = true,
            Self::Template { .. } | Self::Dynamic(..) => nodes.literals = true,
        }
        nodes.distinct += rows;
    }
}
