//! The columns of a user's tables.

use qel_model::oxrdf::NamedNodeRef;

use super::names;
use crate::{Dialect, SqlType, term};

/// A column of a user's table, and how SQL reads it. In each piece of SQL, `{}` stands for the column.
///
/// A column of strings under a collation that ignores case might be described like this:
///
/// ```
/// use qel_backend_sql::SqlType;
/// use qel_backend_sql::driver::Column;
///
/// let title = Column::new("title", "({} COLLATE BINARY)", SqlType::Text)
///     .with_lookup("{} = {value} COLLATE NOCASE");
/// assert_eq!(title.name(), "title");
/// ```
#[derive(Debug, Clone)]
pub struct Column {
    pub(crate) name: String,
    read: String,
    pub(crate) sql_type: SqlType,
    pub(crate) suffix: Suffix,
    lookup: Option<Lookup>,
}

/// The suffix of the natural literals of a column.
#[derive(Debug, Clone)]
pub(crate) enum Suffix {
    Fixed(String),
    /// It depends on the value, and this SQL gives it.
    Computed(String),
}

/// A way to compare a column with a value that lets the database use an index on the column.
#[derive(Debug, Clone)]
pub(crate) struct Lookup {
    /// What `{}` stands for.
    column: String,
    /// It has `{}` and `{value}` in it.
    pub(crate) condition: String,
    /// Whether the condition holds for equal values alone.
    pub(crate) is_exact: bool,
}

impl Column {
    /// The column `name`, which the SQL `read` turns into a value of `sql_type`.
    ///
    /// Two such values must be equal only if they are written the same, so a string needs a binary collation.
    pub fn new(name: &str, read: &str, sql_type: SqlType) -> Self {
        let suffix = Suffix::Fixed(sql_type.natural_suffix());
        Self { name: name.to_owned(), read: read.to_owned(), sql_type, suffix, lookup: None }
    }

    /// The column `name`, which the SQL `read` turns into the text of a literal of `datatype`.
    pub fn lexical(name: &str, read: &str, datatype: NamedNodeRef<'_>) -> Self {
        let suffix = Suffix::Fixed(term::typed_suffix(datatype));
        Self { suffix, ..Self::new(name, read, SqlType::Text) }
    }

    /// The column `name`, whose values differ in type. Each is the [`SqlTerm`](crate::SqlTerm) of `text` and `suffix`.
    pub fn dynamic(name: &str, text: &str, suffix: &str) -> Self {
        Self { suffix: Suffix::Computed(suffix.to_owned()), ..Self::new(name, text, SqlType::Text) }
    }

    /// Adds a `condition` that an index on the column serves, for when `read` keeps it from being used.
    ///
    /// It must hold whenever the column is read as `{value}`. It may hold for other values too.
    #[must_use]
    pub fn with_lookup(mut self, condition: &str) -> Self {
        self.lookup = Some(Lookup::new(String::new(), condition));
        self
    }

    /// The name, not delimited.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Like [`with_lookup`](Self::with_lookup), for a condition that holds for no other value.
    pub(crate) fn with_exact_lookup(mut self, condition: &str) -> Self {
        self.lookup = Some(Lookup { is_exact: true, ..Lookup::new(String::new(), condition) });
        self
    }

    /// The column's qualified name, without any conversion.
    pub(crate) fn reference(&self, alias: &str, dialect: &dyn Dialect) -> String {
        format!("{alias}.{}", names::delimited(&self.name, dialect))
    }

    /// The column as a value of its `sql_type`.
    pub(crate) fn value(&self, alias: &str, dialect: &dyn Dialect) -> String {
        self.read.replace("{}", &self.reference(alias, dialect))
    }

    /// The column's [`value`](Self::value) and the way to find one, if it takes more than `=`.
    pub(crate) fn lookup(&self, alias: &str, dialect: &dyn Dialect) -> Option<(String, Lookup)> {
        let lookup = Lookup { column: self.reference(alias, dialect), ..self.lookup.clone()? };
        Some((self.value(alias, dialect), lookup))
    }
}

impl Lookup {
    pub(crate) fn new(column: String, condition: &str) -> Self {
        Self { column, condition: condition.to_owned(), is_exact: false }
    }

    /// The conditions under which the expressions `x` and `y` are equal, given each one's lookup.
    pub(crate) fn equality([x, y]: [&str; 2], lookups: [Option<&Self>; 2]) -> Vec<String> {
        if let [Some(a), Some(b)] = lookups
            && a.is_exact
            && a.condition == b.condition
        {
            return vec![a.find(y)];
        }
        let is_settled = lookups.iter().flatten().any(|lookup| lookup.is_exact);
        let found = lookups.iter().zip([y, x]).filter_map(|(it, other)| Some((*it)?.find(other)));
        found.chain((!is_settled).then(|| format!("{x} = {y}"))).collect()
    }

    fn find(&self, value: &str) -> String {
        // Piece by piece, because a value or a name may itself hold braces.
        let pieces = self.condition.split("{value}").map(|piece| piece.replace("{}", &self.column));
        pieces.collect::<Vec<_>>().join(value)
    }
}
