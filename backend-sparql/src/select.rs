//! A SPARQL query, with what turns its solutions into QEL's rows.

use qel_backend::{Error, ErrorKind, Result, Translation};

use qel_model::value::{Number, Value};
use qel_model::{Arithmetic, EncodedTerm, encode_term};

use crate::key;

#[derive(Debug, Clone, Default)]
pub(crate) struct Select {
    /// Comments and `PREFIX` lines.
    pub(crate) prologue: String,
    pub(crate) query: String,
    /// The projected variables, each with its `?`.
    pub(crate) variables: Vec<String>,
    pub(crate) columns: Vec<Column>,
    /// The number in its own `LIMIT`.
    pub(crate) limit: Option<u64>,
    /// Whether it has a `GRAPH` clause.
    pub(crate) reads_named_graphs: bool,
    /// Whether the user wrote it, so that it may end in any solution modifier.
    pub(crate) is_native: bool,
}

/// How one cell of a row is made. The numbers are places in [`Select::variables`].
#[derive(Debug, Clone)]
pub(crate) enum Column {
    Variable(usize),
    /// A value, with its [key](crate::key) if it is a typed literal. Without that, Virtuoso would
    /// round a number to six digits, and merge dates and numbers of equal value.
    Respelled {
        value: usize,
        key: usize,
    },
    /// The term whose [key](crate::key) the variable holds.
    Key(usize),
    /// An encoded term, or nothing for null. A server might respell it, so it is not sent.
    Constant(String),
    Sum(usize),
    /// Servers differ in the digits and the type of an average.
    Average {
        sum: usize,
        count: usize,
    },
}

impl Select {
    /// A query whose variables are the columns.
    pub(crate) fn plain(query: String, variables: &[&str]) -> Self {
        let columns = (0..variables.len()).map(Column::Variable).collect();
        let variables = variables.iter().map(|&name| name.to_owned()).collect();
        Self { query, variables, columns, ..Self::default() }
    }

    pub(crate) fn text(&self) -> String {
        format!("{}{}", self.prologue, self.query)
    }

    pub(crate) fn translation(&self) -> Translation {
        Translation::new(crate::LANGUAGE, self.text())
    }

    /// Puts the encodings of a row into `cells`, from those in `solution`.
    pub(crate) fn fill(&self, solution: &[String], cells: &mut [String]) -> Result<()> {
        self.columns.iter().zip(cells).try_for_each(|(column, cell)| column.fill(solution, cell))
    }

    /// The query for the number of solutions.
    pub(crate) fn count(&self) -> Self {
        let query = format!("SELECT (COUNT(*) AS ?_rows) WHERE {{ {{ {}\n}} }}", self.query);
        let (prologue, reads_named_graphs) = (self.prologue.clone(), self.reads_named_graphs);
        Self { prologue, reads_named_graphs, ..Self::plain(query, &["?_rows"]) }
    }

    /// The same solutions, from a query to which any solution modifier can be appended.
    pub(crate) fn extensible(&self) -> Self {
        if self.limit.is_none() && !self.is_native {
            return self.clone();
        }
        let query = format!("SELECT * WHERE {{ {{ {}\n}} }}", self.query);
        Self { query, limit: None, is_native: false, ..self.clone() }
    }

    /// The same solutions in a fixed order. Virtuoso refuses a large `OFFSET` beside `ORDER BY`, but not around it.
    pub(crate) fn sorted(&self) -> Self {
        let (query, variables) = (&self.query, self.variables.join(" "));
        let query = format!("SELECT {variables} WHERE {{ {{ {query} ORDER BY {variables} }} }}");
        Self { query, ..self.clone() }
    }

    /// The query for one page.
    pub(crate) fn page(&self, offset: u64, size: u64) -> Self {
        Self { query: format!("{} OFFSET {offset} LIMIT {size}", self.query), ..self.clone() }
    }
}

impl Column {
    /// Puts the cell's encoding into `cell`, from the encodings in `solution`.
    fn fill(&self, solution: &[String], cell: &mut String) -> Result<()> {
        cell.clear();
        match *self {
            Self::Variable(index) => cell.push_str(&solution[index]),
            Self::Constant(ref term) => cell.push_str(term),
            Self::Respelled { value, key } => match string(&solution[key]) {
                Some(key) if !key.is_empty() && !solution[value].is_empty() => {
                    key::push_term(key, cell)
                }
                _ => cell.push_str(&solution[value]),
            },
            Self::Key(index) => {
                string(&solution[index]).into_iter().for_each(|it| key::push_term(it, cell))
            }
            Self::Sum(sum) => {
                encode_term(&number(&solution[sum])?.to_literal(), cell);
            }
            Self::Average { sum, count } => {
                let (sum, count) = (number(&solution[sum])?, number(&solution[count])?);
                if let Some(average) = sum.apply(Arithmetic::Divide, &count) {
                    encode_term(&average.to_literal(), cell);
                }
            }
        }
        Ok(())
    }
}

fn string(encoded: &str) -> Option<&str> {
    EncodedTerm::new_unchecked(encoded).text()
}

fn number(encoded: &str) -> Result<Number> {
    EncodedTerm::new(encoded).and_then(|term| Value::new(term).into_number()).ok_or_else(|| {
        let message = "a sum has numbers too large or too long for the endpoint; \
                       take `aggregates` from this source's capabilities to add them here";
        Error::new(ErrorKind::Limit, message)
    })
}
