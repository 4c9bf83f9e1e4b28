//! Preparing a small query on its connection's thread.
//!
//! A switch to a blocking thread and back takes longer than most queries. But even a short text can
//! be costly to read, so the first attempt has small limits. If it fails, for whatever reason, the
//! query is prepared again on a blocking thread with the peer's own limits.

use qel_formats::results::Format;
use qel_model::Limit;

use crate::{Input, Peer, Prepared, Preparer, Result};

const MAX_TEXT_BYTES: usize = 4 << 10;
/// The peer's rules are copied into each query and checked with it.
const MAX_RULES: usize = 256;
/// These keep the first attempt to about a millisecond.
const SMALL_LIMITS: [(Limit, usize); 2] = [(Limit::QuerySize, 64 << 10), (Limit::Expansion, 2000)];

/// The peer's preparer with small limits, unless its rules make every query costly.
pub(super) struct InlinePreparer(Option<Preparer>);

impl InlinePreparer {
    pub(super) fn new(peer: &Peer) -> Self {
        let preparer = peer.preparer();
        Self((preparer.rules.len() <= MAX_RULES).then(|| {
            let mut preparer = Preparer::clone(&preparer);
            preparer.set_limits(
                SMALL_LIMITS.iter().fold(preparer.limits, |limits, &(limit, most)| {
                    limits.with(limit, most.min(limits.get(limit)))
                }),
            );
            preparer
        }))
    }

    /// `None` if the query is large or faulty.
    pub(super) fn try_prepare(&self, input: &Input, format: Option<Format>) -> Option<Prepared> {
        let preparer = self.0.as_ref().filter(|_| input.text.text().len() <= MAX_TEXT_BYTES)?;
        prepare(preparer, input.clone(), format).ok()
    }
}

/// Prepares `input`, for `format` if the request has named one.
pub(super) fn prepare(
    preparer: &Preparer,
    input: Input,
    format: Option<Format>,
) -> Result<Prepared> {
    match format {
        Some(format) => preparer.prepare_for(format, input),
        None => preparer.prepare(input),
    }
}
