//! Cancelling work when the stream or future that started it is dropped.

use std::ops::Deref;

use crate::Context;

/// A context that is cancelled when this is dropped. Keep it in a stream or a future, and give a
/// clone of the context to the work that must end with it.
///
/// ```
/// use qel_backend::Context;
///
/// let call = Context::default();
/// let scoped = call.scoped();
/// let work: Context = scoped.clone();
/// drop(scoped);
/// assert!(work.check().is_err() && call.check().is_ok());
/// ```
#[derive(Debug)]
#[must_use]
pub struct Scoped(Context);

impl Context {
    /// A [`child`](Self::child) that is also cancelled when it is dropped.
    pub fn scoped(&self) -> Scoped {
        Scoped(self.child())
    }
}

impl Deref for Scoped {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.0
    }
}

impl Drop for Scoped {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
