//! Writing a query in another language.

use qel_backend::{Translator, registered};
use qel_model::{Diagnostic, Query};

use crate::{Prepared, Result};

/// The front ends that also write.
const WRITERS: &[(&str, Writer)] = &[
    ("qel", qel_languages::qel::translate),
    ("qel-xml", qel_languages::qel_xml::write),
    ("rdql", rdql),
    ("triple", qel_languages::triple::write),
];

type Writer = fn(&Query) -> Result<String, Diagnostic>;

/// A language that queries can be translated to: a front end's, or a registered backend's.
///
/// ```
/// use qel_peer::{Preparer, Target};
///
/// let query = Preparer::default().prepare("?- dc:title(X, T) .")?;
/// let rdql = Target::all().into_iter().find(|target| target.name() == "rdql").unwrap();
/// assert!(rdql.translate(&query)?.starts_with("SELECT ?X, ?T"));
/// # Ok::<(), qel_peer::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Target(Kind);

#[derive(Debug, Clone, Copy)]
enum Kind {
    Writer(&'static str, Writer),
    Backend(&'static Translator),
}

impl Target {
    /// Every target of this program. Backends that clash by name offer none.
    pub fn all() -> Vec<Self> {
        let writers = WRITERS.iter().map(|&(name, write)| Kind::Writer(name, write));
        let translators =
            registered().into_iter().flatten().flat_map(|backend| backend.translators);
        writers.chain(translators.map(Kind::Backend)).map(Self).collect()
    }

    /// The value of `qel translate --to`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Kind::Writer(name, _) => name,
            Kind::Backend(translator) => translator.target,
        }
    }

    /// The text of `prepared` in this language.
    ///
    /// # Errors
    /// Names a construct that has no counterpart.
    pub fn translate(self, prepared: &Prepared) -> Result<String> {
        let query = prepared.whole("a translation")?;
        match self.0 {
            Kind::Writer(_, write) => Ok(write(query)?),
            Kind::Backend(translator) => {
                let translation = (translator.translate)(&qel_rules::normalize(query));
                let doing = format!("cannot translate to {}", translator.target);
                Ok(translation.map_err(|error| error.context(doing))?.text)
            }
        }
    }
}

/// RDQL has no rules, so those that can be are worked into the goal.
fn rdql(query: &Query) -> Result<String, Diagnostic> {
    qel_languages::rdql::write(&qel_rules::inline(&qel_rules::normalize(query)))
}
