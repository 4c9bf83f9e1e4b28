//! Repairs of tags and namespaces.

use quick_xml::escape::escape;
use quick_xml::events::attributes::Attributes;

use super::{Document, StartTag, element_name};
use crate::decode::Error;
use crate::xml::token::Token;
use crate::xml::{DAMAGE_MARK, declared_prefix, namespaces};

pub(super) const STRAY_BRACKET: &str = "a `<` that starts no tag must be written `&lt;`";

/// Whether `chunk` starts with a `<` that belongs to the text, as in `p < 0.05` or `<ana@example.org>`.
pub(super) fn is_stray_bracket(chunk: &str, token: Option<Token<'_>>, repairs: bool) -> bool {
    match token {
        None => !chunk[1..]
            .starts_with(|c: char| matches!(c, '!' | '?' | '/') || (!repairs && c.is_alphabetic())),
        Some(Token::Start { content, .. }) if repairs => {
            let name = element_name(content);
            let mut attributes = Attributes::new(content, name.len());
            !is_name(name)
                || attributes.any(|it| {
                    !it.is_ok_and(|it| is_name(&String::from_utf8_lossy(it.key.as_ref())))
                })
        }
        Some(_) => false,
    }
}

/// A name, or a prefix and a name.
fn is_name(text: &str) -> bool {
    let is_part = |part: &str| {
        part.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && part.chars().all(|c| {
                c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '\u{300}'..='\u{36f}' | '·')
            })
    };
    text.splitn(2, ':').all(is_part)
}

impl Document {
    /// Completes well-known namespaces, and declares the prefixes that the tag uses without a declaration.
    pub(super) fn repair_namespaces(
        &mut self,
        element: &str,
        tag: &mut StartTag,
        depth: usize,
    ) -> Result<(), Error> {
        for (_, written) in tag.iter_mut().filter(|(name, _)| declared_prefix(name).is_some()) {
            if let Some(namespace) = namespaces::completed(written) {
                let cause = format!("the namespace {written} lacks its last character");
                self.repair(&cause, "each such was completed")?;
                namespace.clone_into(written);
            }
        }
        self.namespaces.enter(tag, depth);
        let mut missing = StartTag::new();
        for name in tag.iter().map(|(name, _)| name.as_str()).chain([element]) {
            if let Some((prefix, _)) = name.split_once(':')
                && !["xml", "xmlns"].contains(&prefix)
                && self.namespaces.get(prefix).is_empty()
            {
                let cause = format!("the prefix `{prefix}` is not declared");
                self.repair(&cause, "each such was given its usual namespace")?;
                let namespace = namespaces::assumed(prefix);
                self.namespaces.declare(prefix, &namespace, depth);
                missing.push((format!("xmlns:{prefix}"), namespace));
            }
        }
        tag.append(&mut missing);
        Ok(())
    }

    /// Takes the end tag `name`, which does not close the innermost element. If it closes an outer one,
    /// those between are closed first. Otherwise it is dropped.
    pub(super) fn recover(&mut self, name: &str, cause: &str) -> Result<(), Error> {
        if !self.recovers {
            let hint = if self.repairs {
                "; `--lenient` skips only the record that this is in"
            } else {
                ""
            };
            return Err(self.malformed(format!("{cause}{hint}")));
        }
        self.warn("some tags do not balance");
        self.start_tag(&format!("{DAMAGE_MARK} cause=\"{}\"", escape(cause)), true)?;
        if let Some(depth) = self.open.iter().rposition(|(open, _)| open == name) {
            while let Some((innermost, _)) = self.open.get(depth..).and_then(<[_]>::last).cloned() {
                self.end_tag(&innermost)?;
            }
        }
        Ok(())
    }
}
