//! The mappings that come with qel.

use qel_model::SourceText;

use crate::Mapping;

const TEXTS: [(&str, &str); 4] = [
    ("dcterms", include_str!("../mappings/dcterms.qel")),
    ("dublin-core", include_str!("../mappings/dublin-core.qel")),
    ("lom", include_str!("../mappings/lom.qel")),
    ("schema-org", include_str!("../mappings/schema-org.qel")),
];

impl Mapping {
    /// The names of the shipped mappings. Each is that of the vocabulary which the store uses.
    pub fn shipped_names() -> impl Iterator<Item = &'static str> {
        TEXTS.iter().map(|(name, _)| *name)
    }

    /// The shipped mapping called `name`.
    pub fn shipped(name: &str) -> Option<Self> {
        let (_, text) = TEXTS.iter().find(|(known, _)| *known == name)?;
        let mut rules = Vec::new();
        // Both spellings of schema.org's namespace are in wide use.
        for namespace in ["<https://schema.org/>", "<http://schema.org/>"] {
            let text = SourceText::new(name, text.replace("<https://schema.org/>", namespace));
            for rule in qel_languages::qel::parse_rules(&text).ok()? {
                if !rules.contains(&rule) {
                    rules.push(rule);
                }
            }
        }
        Self::of_rules(rules).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shipped_mapping_is_valid() {
        for name in Mapping::shipped_names() {
            assert!(Mapping::shipped(name).is_some(), "{name}");
        }
    }
}
