//! From a text to a checked update. No source is needed for it.

use qel_languages::{Language, mel};
use qel_model::{Atom, Diagnostic};

use crate::{Entailment, Input, Prepared, Preparer, Result};

/// A checked update, which can be applied to any store.
#[derive(Debug, Clone)]
pub struct Update {
    pub(super) operations: Vec<Operation>,
    pub(super) language: UpdateLanguage,
    warnings: Vec<Diagnostic>,
}

/// A language that updates can be written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UpdateLanguage {
    /// MEL, as text or in RDF/XML
    Mel,
    /// SPARQL Update
    Sparql,
}

/// Statements to remove and to add: once, or for each row of a query.
#[derive(Debug, Clone)]
pub(crate) struct Operation {
    pub(crate) delete: Vec<Atom>,
    pub(crate) insert: Vec<Atom>,
    pub(crate) query: Option<Prepared>,
}

impl Update {
    /// Reads and checks an update, [within](Input::within) the limits of `input`.
    ///
    /// # Errors
    /// [`Error::Query`](crate::Error::Query) points at each fault.
    pub fn parse(language: UpdateLanguage, input: impl Into<Input>) -> Result<Self> {
        let input = input.into();
        let mut preparer = Preparer::default();
        preparer.set_entailment(Entailment::None);
        preparer.set_limits(*input.text.limits());
        let (mut operations, mut warnings) = (Vec::new(), input.warnings.clone());
        match language {
            UpdateLanguage::Mel => {
                for mel::Modification { delete, insert, query, .. } in mel::parse(input.source()?)?
                {
                    let query = query.map(|query| preparer.prepare_query(query)).transpose()?;
                    operations.push(Operation { delete, insert, query });
                }
            }
            UpdateLanguage::Sparql => {
                let parser = qel_sparql::Parser::default()
                    .with_base(input.base.as_deref())
                    .with_dataset(input.dataset.clone());
                for operation in parser.parse_update(input.source()?)? {
                    let qel_sparql::Operation { delete, insert, query, warning, .. } = operation;
                    warnings.extend(warning);
                    let query = query.map(|query| preparer.prepare_lowered(query)).transpose()?;
                    operations.push(Operation { delete, insert, query });
                }
            }
        }
        let queries = operations.iter().flat_map(|operation| &operation.query);
        for warning in queries.flat_map(Prepared::warnings) {
            // Every query has all the rules, and so their warnings.
            if !warnings.contains(warning) {
                warnings.push(warning.clone());
            }
        }
        Ok(Self { operations, language, warnings })
    }

    /// Warnings about what is valid, but probably a mistake.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

impl From<Operation> for Update {
    fn from(operation: Operation) -> Self {
        Self { operations: vec![operation], language: UpdateLanguage::Mel, warnings: Vec::new() }
    }
}

impl UpdateLanguage {
    /// SPARQL if the name or the language of `input` says so, and else MEL.
    pub fn of(input: &Input) -> Self {
        if input.language == Language::SPARQL { Self::Sparql } else { Self::Mel }
    }

    /// The name on the command line and between peers.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mel => "mel",
            Self::Sparql => "sparql",
        }
    }
}
