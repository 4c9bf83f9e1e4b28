//! Reads SPARQL results in JSON as they arrive, with no allocation for a row or a cell.

use std::fmt;
use std::io::{BufReader, Read};

use qel_backend::{Error, ErrorKind, Result};
use qel_model::EncodedTerm;
use qel_model::oxrdf::vocab::xsd;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use crate::key::VIRTUOSO_BLANK;

/// Calls `each` with every solution: one encoded term for each of `variables`, empty if unbound.
/// The answer to an `ASK` is one solution without variables, or none.
///
/// `blank_prefix` goes before each blank node's label.
///
/// # Errors
/// Unless the document is whole, well-formed and followed by nothing.
pub(crate) fn read(
    body: impl Read,
    variables: &[String],
    blank_prefix: &str,
    each: &mut dyn FnMut(&[String]) -> Result<()>,
) -> Result<()> {
    let mut state = State {
        variables,
        blank_prefix,
        each,
        solution: vec![String::new(); variables.len()],
        key: String::new(),
        fields: Default::default(),
        has_bindings: false,
        stopped: None,
    };
    let mut json = serde_json::Deserializer::from_reader(BufReader::with_capacity(64 << 10, body));
    let outcome =
        Part(&mut state, Place::Document).deserialize(&mut json).and_then(|()| json.end());
    match (outcome, state.stopped) {
        (_, Some(error)) => Err(error),
        (Ok(()), _) if state.has_bindings => Ok(()),
        (Ok(()), _) => Err(Error::new(ErrorKind::Data, "the reply is JSON, but holds no results")),
        (Err(error), _) if error.is_io() => Err(std::io::Error::from(error)
            .downcast()
            .unwrap_or_else(|other| Error::caused_by(ErrorKind::Failed, &other))),
        (Err(error), _) if error.is_eof() => {
            Err(Error::new(ErrorKind::Truncated, "the answer stops before its end"))
        }
        (Err(error), _) => {
            Err(Error::new(ErrorKind::Data, format!("the answer is malformed: {error}")))
        }
    }
}

struct State<'a> {
    variables: &'a [String],
    blank_prefix: &'a str,
    each: &'a mut dyn FnMut(&[String]) -> Result<()>,
    solution: Vec<String>,
    key: String,
    /// The type, value, language and datatype of the term being read.
    fields: [String; 4],
    has_bindings: bool,
    /// The error of `each`, which serde cannot carry.
    stopped: Option<Error>,
}

#[derive(Clone, Copy)]
enum Place {
    Document,
    Head,
    Results,
    Bindings,
    Solution,
    Term(usize),
}

/// Reads the object or array at one place of the document.
struct Part<'s, 'a>(&'s mut State<'a>, Place);

impl<'de> DeserializeSeed<'de> for Part<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        match self.1 {
            Place::Bindings => json.deserialize_seq(self),
            _ => json.deserialize_map(self),
        }
    }
}

impl<'de> Visitor<'de> for Part<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SPARQL results")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut solutions: A) -> Result<(), A::Error> {
        let state = self.0;
        state.has_bindings = true;
        while solutions.next_element_seed(Part(state, Place::Solution))?.is_some() {
            state.emit()?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let Self(state, place) = self;
        while map.next_key_seed(Text(&mut state.key))?.is_some() {
            let key = state.key.as_str();
            if matches!((place, key), (Place::Head, "vars")) {
                state.check_variables(&map.next_value::<Vec<_>>()?).map_err(de::Error::custom)?;
                continue;
            }
            if matches!((place, key), (Place::Document, "boolean")) && state.variables.is_empty() {
                state.has_bindings = true;
                if map.next_value()? {
                    state.emit()?;
                }
                continue;
            }
            let (inner, field) = match (place, key) {
                (Place::Document, "head") => (Some(Place::Head), None),
                (Place::Document, "results") => (Some(Place::Results), None),
                (Place::Results, "bindings") => (Some(Place::Bindings), None),
                (Place::Solution, _) => (
                    state.variables.iter().position(|name| name[1..] == *key).map(Place::Term),
                    None,
                ),
                (Place::Term(_), _) => (
                    None,
                    ["type", "value", "xml:lang", "datatype"].iter().position(|name| *name == key),
                ),
                _ => (None, None),
            };
            match (inner, field) {
                (Some(inner), _) => map.next_value_seed(Part(state, inner))?,
                (_, Some(field)) => map.next_value_seed(Text(&mut state.fields[field]))?,
                _ => map.next_value::<IgnoredAny>().map(drop)?,
            }
        }
        match place {
            Place::Term(index) => state.finish_term(index).map_err(de::Error::custom),
            _ => Ok(()),
        }
    }
}

impl State<'_> {
    /// Passes on the solution that has been read, and clears it.
    fn emit<E: de::Error>(&mut self) -> Result<(), E> {
        if let Err(error) = (self.each)(&self.solution) {
            self.stopped = Some(error);
            return Err(E::custom("stopped"));
        }
        self.solution.iter_mut().for_each(String::clear);
        Ok(())
    }

    /// The solutions of another query would pass for rows of nulls. A server may add a variable of
    /// its own, or leave out one that is never bound.
    fn check_variables(&self, named: &[String]) -> Result<(), String> {
        let is_asked = |name: &String| self.variables.iter().any(|asked| asked[1..] == **name);
        match self.variables.iter().find(|asked| named.iter().all(|name| asked[1..] != **name)) {
            Some(missing) if !named.iter().all(is_asked) => {
                Err(format!("it is for another query, without {missing}"))
            }
            _ => Ok(()),
        }
    }

    fn finish_term(&mut self, index: usize) -> Result<(), String> {
        let [kind, value, language, datatype] = &mut self.fields;
        let cell = &mut self.solution[index];
        cell.clear();
        match kind.as_str() {
            "uri" => cell.extend(["<", value, ">"]),
            "bnode" => {
                cell.extend(["_:", self.blank_prefix]);
                push_label(value.strip_prefix(VIRTUOSO_BLANK).unwrap_or(value), cell);
            }
            "literal" | "typed-literal" => {
                cell.extend(["\"", value, "\""]);
                language.make_ascii_lowercase();
                if !language.is_empty() {
                    cell.extend(["@", language]);
                } else if !datatype.is_empty() && datatype != xsd::STRING.as_str() {
                    cell.extend(["^^<", datatype, ">"]);
                }
            }
            other => return Err(format!("a term of the type `{}`", other.escape_debug())),
        }
        // A quote in these would be taken for the end of the text.
        if EncodedTerm::new(cell).is_none() || language.contains('"') || datatype.contains('"') {
            return Err(format!("`{}` is no RDF term", cell.escape_debug()));
        }
        self.fields.iter_mut().for_each(String::clear);
        Ok(())
    }
}

/// Appends `label` in letters, digits and `_`, so that different labels stay different.
fn push_label(label: &str, cell: &mut String) {
    for c in label.chars() {
        if c.is_ascii_alphanumeric() {
            cell.push(c);
        } else {
            cell.push_str(&format!("_{:x}_", u32::from(c)));
        }
    }
}

/// Reads a string into a buffer that is used again.
struct Text<'a>(&'a mut String);

impl<'de> DeserializeSeed<'de> for Text<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_str(self)
    }
}

impl Visitor<'_> for Text<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        text.clone_into(self.0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solutions(json: &str) -> Result<Vec<String>> {
        let mut found = Vec::new();
        read(json.as_bytes(), &["?a".into(), "?b".into()], "r1", &mut |solution| {
            found.push(solution.join("|"));
            Ok(())
        })?;
        Ok(found)
    }

    const WHOLE: &str = r#"{"results": {"ordered": true, "bindings": [
        {"b": {"value": " x\n", "xml:lang": "EN", "type": "literal"}, "other": {}},
        {"a": {"type": "bnode", "value": "n-1"}, "b": {"type": "typed-literal", "value": "",
            "datatype": "http://www.w3.org/2001/XMLSchema#string"}}
        ]}, "head": {"vars": ["b", "a"]}}"#;

    #[test]
    fn keys_come_in_any_order_and_terms_take_their_one_encoding() {
        assert_eq!(solutions(WHOLE).unwrap(), ["|\" x\n\"@en", "_:r1n_2d_1|\"\""]);
    }

    #[test]
    fn a_document_that_is_cut_anywhere_is_truncated() {
        for end in 0..WHOLE.len() {
            assert_eq!(solutions(&WHOLE[..end]).unwrap_err().kind(), ErrorKind::Truncated, "{end}");
        }
    }

    #[test]
    fn what_is_no_result_is_refused() {
        let with_term = |term| format!(r#"{{"results": {{"bindings": [{{"a": {term}}}]}}}}"#);
        for json in [
            format!("{WHOLE} java.lang.OutOfMemoryError"),
            r#"{"error": "busy"}"#.to_owned(),
            WHOLE.replace(r#"["b", "a"]"#, r#"["B", "A"]"#),
            with_term(r#"{"type": "uri", "value": "a>b"}"#),
            with_term(r#"{"type": "literal", "value": "a", "xml:lang": "x\"@en"}"#),
            with_term(r#"{"type": "triple", "value": {}}"#),
            with_term("{}"),
        ] {
            assert_eq!(solutions(&json).unwrap_err().kind(), ErrorKind::Data, "{json}");
        }
    }
}
