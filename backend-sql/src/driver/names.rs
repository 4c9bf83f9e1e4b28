//! Names of tables and columns, as users write them in SQL.

use qel_backend::{Error, Result};

use crate::Dialect;
use crate::parameters::Marker;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Identifier {
    pub(crate) name: String,
    /// Whether it stood in quotes, and so keeps its letter case.
    pub(crate) is_delimited: bool,
}

impl Identifier {
    /// Reads the one identifier that `text` is.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::take(text.trim()).and_then(|(identifier, rest)| rest.is_empty().then_some(identifier))
    }

    /// Reads an identifier at the start of `text`, and gives what follows it.
    fn take(text: &str) -> Option<(Self, &str)> {
        // Mappings for MySQL have its backticks.
        let Some(quote) = text.chars().next().filter(|first| matches!(first, '"' | '`')) else {
            let end = text
                .find(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '$'))
                .unwrap_or(text.len());
            let (name, rest) = text.split_at(end);
            return (end > 0).then(|| (Self { name: name.to_owned(), is_delimited: false }, rest));
        };
        let (mut name, mut rest) = (String::new(), &text[1..]);
        loop {
            let (part, after) = rest.split_once(quote)?;
            name.push_str(part);
            let Some(more) = after.strip_prefix(quote) else {
                return (!name.is_empty() && !name.contains('\0'))
                    .then_some((Self { name, is_delimited: true }, after));
            };
            name.push(quote);
            rest = more;
        }
    }
}

/// The SQL for the table or view `name`, which may have its schema in front.
pub(crate) fn table_name(name: &str, dialect: &dyn Dialect) -> Result<String> {
    let malformed = || {
        Error::config(format!(
            "`{name}` is not a table's name: put one with other characters than letters, digits and `_` in double quotes"
        ))
    };
    let (mut parts, mut rest) = (Vec::new(), name.trim());
    loop {
        let (Identifier { name, is_delimited }, after) =
            Identifier::take(rest).ok_or_else(malformed)?;
        parts.push(delimited(&if is_delimited { name } else { dialect.fold_name(&name) }, dialect));
        if after.is_empty() {
            return Ok(parts.join("."));
        }
        rest = after.strip_prefix('.').ok_or_else(malformed)?;
    }
}

pub(super) fn delimited(name: &str, dialect: &dyn Dialect) -> String {
    let identifier = dialect.identifier(name);
    // Indenting a statement would change a name with a line break.
    if name.contains('\n') { Marker::Verbatim(identifier).to_sql() } else { identifier }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Standard;

    #[test]
    fn a_tables_name_stays_a_name() {
        for (name, expected) in [
            ("Books", Some(r#""books""#)),
            (r#"lib."My ""old"" Books""#, Some(r#""lib"."My ""old"" Books""#)),
            ("books; DROP TABLE books", None),
            ("`a``\"b`", Some(r#""a`""b""#)),
            (r#""books" b"#, None),
            (r#""books"#, None),
            ("lib.", None),
            ("", None),
        ] {
            assert_eq!(table_name(name, &Standard).ok().as_deref(), expected, "{name}");
        }
    }
}
