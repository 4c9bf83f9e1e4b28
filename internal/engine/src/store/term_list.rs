//! Terms end to end in one buffer.

use qel_model::EncodedTerm;

#[derive(Debug, Default)]
pub(super) struct TermList {
    text: String,
    ends: Vec<usize>,
}

impl TermList {
    /// The list whose [`text`](Self::text) this is, unless `lengths` do not cut it into terms.
    pub(super) fn from_text(text: String, lengths: &[u32]) -> Option<Self> {
        let mut end = 0_usize;
        let ends = lengths.iter().map(|&length| {
            end = end.checked_add(length as usize)?;
            text.is_char_boundary(end).then_some(end)
        });
        Some(Self { ends: ends.collect::<Option<_>>()?, text })
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<EncodedTerm<'_>> {
        (index < self.len()).then(|| self.at(index))
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = EncodedTerm<'_>> {
        (0..self.len()).map(|index| self.at(index))
    }

    /// Whether `term` is the one at `index`.
    #[inline]
    pub(super) fn has_at(&self, index: usize, term: EncodedTerm<'_>) -> bool {
        self.ends.get(index).is_some_and(|&end| {
            &self.text.as_bytes()[self.start(index)..end] == term.as_str().as_bytes()
        })
    }

    #[inline]
    pub(super) fn push(&mut self, term: EncodedTerm<'_>) {
        self.text.push_str(term.as_str());
        self.ends.push(self.text.len());
    }

    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
    }

    #[inline]
    fn at(&self, index: usize) -> EncodedTerm<'_> {
        EncodedTerm::new_unchecked(&self.text[self.start(index)..self.ends[index]])
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }
}
