//! How a backend makes itself known to a peer.

use std::sync::Arc;

use futures::future::BoxFuture;
use qel_model::{Capabilities, Query};

use crate::{Backend, Context, Error, Result, SourceConfig, Translation};

/// Registers a [`Descriptor`] with every peer that links this crate.
///
/// A crate that no line of a program names is not linked: write `use my_backend as _;` there.
///
/// ```
/// use qel_backend::{Descriptor, Translation, Translator, TriplePattern};
///
/// qel_backend::register! {
///     Descriptor::new("notes", "A notebook").with_translators(&[Translator::new("notes", |query| {
///         Ok(Translation::new("notes", TriplePattern::of(query)?.to_string()))
///     })])
/// }
///
/// assert!(qel_backend::registered()?.iter().any(|backend| backend.name == "notes"));
/// # Ok::<(), qel_backend::Error>(())
/// ```
///
/// A compiler that does not know the system `qnx` warns of it here. No `allow` inside the macro
/// silences that, but `#![allow(unexpected_cfgs)]` at the crate's root does.
#[macro_export]
macro_rules! register {
    ($descriptor:expr) => {
        $crate::inventory::submit! { $descriptor }
    };
}

/// The future that opens a source, and gives its backend.
pub type Opening = BoxFuture<'static, Result<Arc<dyn Backend>>>;

/// A kind of store: its name, its URLs and how to open one.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Descriptor {
    /// The name in `peer.toml` and `qel backends`.
    pub name: &'static str,
    /// One line on what it connects to.
    pub about: &'static str,
    /// The URL schemes that it serves, without the colon.
    pub schemes: &'static [&'static str],
    /// The most that a store of this kind can do. An opened one may do less.
    pub capabilities: fn() -> Capabilities,
    /// Opens a source. A backend that only translates has none.
    pub open: Option<fn(SourceConfig, Context) -> Opening>,
    /// The targets that it adds to `qel translate`.
    pub translators: &'static [Translator],
}

inventory::collect!(Descriptor);

impl Descriptor {
    /// A descriptor that opens nothing and translates nothing yet.
    pub const fn new(name: &'static str, about: &'static str) -> Self {
        Self {
            name,
            about,
            schemes: &[],
            capabilities: Capabilities::default,
            open: None,
            translators: &[],
        }
    }

    /// Opens the URLs with one of `schemes` through `open`.
    #[must_use]
    pub const fn opens(
        mut self,
        schemes: &'static [&'static str],
        open: fn(SourceConfig, Context) -> Opening,
    ) -> Self {
        self.schemes = schemes;
        self.open = Some(open);
        self
    }

    /// Declares more than single triple patterns.
    #[must_use]
    pub const fn with_capabilities(mut self, capabilities: fn() -> Capabilities) -> Self {
        self.capabilities = capabilities;
        self
    }

    /// Adds targets to `qel translate`.
    #[must_use]
    pub const fn with_translators(mut self, translators: &'static [Translator]) -> Self {
        self.translators = translators;
        self
    }
}

/// A target of `qel translate`.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Translator {
    /// The value of `--to`.
    pub target: &'static str,
    /// Translates any checked query in normal form, or names the construct that has no counterpart.
    pub translate: fn(&Query) -> Result<Translation>,
}

impl Translator {
    /// The target called `target`.
    pub const fn new(target: &'static str, translate: fn(&Query) -> Result<Translation>) -> Self {
        Self { target, translate }
    }
}

/// Every backend linked into this program, by name.
///
/// # Errors
/// When two share a name.
pub fn registered() -> Result<Vec<&'static Descriptor>> {
    let mut descriptors: Vec<_> = inventory::iter::<Descriptor>().collect();
    descriptors.sort_by_key(|descriptor| descriptor.name);
    match descriptors.windows(2).find(|pair| pair[0].name == pair[1].name) {
        Some(pair) => {
            Err(Error::config(format!("two backends are registered as `{}`", pair[0].name)))
        }
        None => Ok(descriptors),
    }
}
