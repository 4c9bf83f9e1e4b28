//! BibTeX and BibLaTeX.
//!
//! ```text
//! @book{k, author = {K. G{\"o}del and A. Tarski}}
//! =>  <bibtex type="book" key="k"><author>Gödel, K.</author><author>Tarski, A.</author></bibtex>
//! ```
//!
//! `biblatex` is given one entry at a time, with its `@string`s filled in. On a whole file it would
//! fail for one repeated key or unknown string, and recurse for ever on a string that names itself.

use std::collections::{BTreeMap, HashMap};

use biblatex::{Bibliography, Chunk, ChunksRef, Field, Person, RawBibliography, RawChunk};
use qel_formats::decode::{Error, Position};

use crate::{Log, xml};

/// `biblatex` recurses on nested commands.
const MAX_BRACE_DEPTH: usize = 64;
/// Strings that are made of strings can double with each line.
const MAX_VALUE_BYTES: usize = 1 << 20;
const NAME_FIELDS: [&str; 3] = ["author", "editor", "translator"];
/// What an entry takes from the one that its `crossref` names, if it has none of its own.
const INHERITED_FIELDS: [&str; 6] = ["booktitle", "year", "date", "publisher", "editor", "series"];
/// Commands that only choose a font.
const FONT_COMMANDS: [&str; 15] = [
    "emph", "textit", "textbf", "textsc", "texttt", "textrm", "textsf", "url", "mbox", "em", "it",
    "bf", "sc", "tt", "rm",
];

struct Entry {
    kind: String,
    key: String,
    fields: BTreeMap<String, Vec<String>>,
}

pub(crate) fn to_xml(text: &str, log: &mut Log) -> Result<String, Error> {
    let (mut strings, mut entries) = (HashMap::new(), Vec::new());
    let (mut rest, mut position) = (text, Position::START);
    while let Some((start, length)) = next_block(rest) {
        position = position.after(&rest[..start]);
        let block = &rest[start..start + length.unwrap_or(1)];
        match length
            .ok_or("this entry's braces do not close".to_owned())
            .and_then(|_| parse(block, &mut strings))
        {
            Ok(entry) => entries.extend(entry),
            Err(cause) => log.reject(position, &cause)?,
        }
        (rest, position) = (&rest[start + block.len()..], position.after(block));
    }
    let by_key: HashMap<_, _> =
        entries.iter().map(|entry| (entry.key.to_lowercase(), entry)).collect();
    let mut out = String::from("<records>");
    for entry in &entries {
        let parent =
            entry.fields.get("crossref").and_then(|keys| by_key.get(&keys.first()?.to_lowercase()));
        let inherited = INHERITED_FIELDS
            .into_iter()
            .filter(|name| !entry.fields.contains_key(*name))
            .filter_map(|name| {
                let fields = &parent?.fields;
                Some((
                    name,
                    fields
                        .get(name)
                        .or_else(|| fields.get("title").filter(|_| name == "booktitle"))?,
                ))
            });
        xml::open("bibtex", &[("type", &entry.kind), ("key", &entry.key)], &mut out);
        for (name, values) in
            entry.fields.iter().map(|(name, values)| (name.as_str(), values)).chain(inherited)
        {
            values.iter().for_each(|value| xml::element(name, &[], value, &mut out));
        }
        xml::close("bibtex", &mut out);
    }
    Ok(out + "</records>")
}

/// Where the next `@kind{...}` starts, and its length if it ends. All other text is a comment.
fn next_block(text: &str) -> Option<(usize, Option<usize>)> {
    text.match_indices('@').find_map(|(start, _)| {
        let body = text[start + 1..]
            .trim_start()
            .trim_start_matches(|c: char| c.is_ascii_alphabetic())
            .trim_start();
        let is_commented = text[..start]
            .rsplit('\n')
            .next()
            .is_some_and(|line| line.trim_start().starts_with('%'));
        (body.starts_with(['{', '(']) && !is_commented).then(|| {
            (start, body_length(body).map(|length| text.len() - body.len() + length - start))
        })
    })
}

fn body_length(body: &str) -> Option<usize> {
    let (bytes, mut depth, mut is_quoted) = (body.as_bytes(), 0, false);
    for (at, &byte) in bytes.iter().enumerate().skip(1) {
        match byte {
            _ if bytes[at - 1] == b'\\' && bytes.get(at.wrapping_sub(2)) != Some(&b'\\') => {}
            b'{' if depth < MAX_BRACE_DEPTH => depth += 1,
            b'{' => return None,
            b'}' if depth > 0 => depth -= 1,
            b'}' => return Some(at + 1),
            b'"' if depth == 0 => is_quoted = !is_quoted,
            b')' if depth == 0 && !is_quoted && bytes[0] == b'(' => return Some(at + 1),
            // A missing brace must not swallow the entries after it.
            b'@' if bytes[at - 1] == b'\n'
                && depth <= 1
                && body[at..].lines().next().is_some_and(|line| line.contains('{')) =>
            {
                return None;
            }
            _ => {}
        }
    }
    None
}

/// The entry in `block`. A `@string` goes into `strings`, and a comment nowhere.
fn parse(block: &str, strings: &mut HashMap<String, String>) -> Result<Option<Entry>, String> {
    let (kind, body) = block[1..].split_once(['{', '(']).unwrap_or_default();
    let kind = kind.trim().to_ascii_lowercase();
    if ["comment", "preamble"].contains(&kind.as_str()) {
        return Ok(None);
    }
    let braced = format!("@{kind}{{{}}}", &body[..body.len() - 1]);
    let raw = RawBibliography::parse(&braced).map_err(|error| error.kind.to_string())?;
    for pair in &raw.abbreviations {
        let value = expand(&pair.value.v, strings)?;
        strings.insert(pair.key.v.to_lowercase(), value);
    }
    let Some(entry) = raw.entries.first() else { return Ok(None) };
    let mut fields = BTreeMap::<_, Vec<_>>::new();
    for pair in &entry.v.fields {
        let name =
            pair.key.v.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let name = if name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            name
        } else {
            format!("_{name}")
        };
        let values = values(&name, &expand(&pair.value.v, strings)?);
        fields.entry(name).or_default().extend(values);
    }
    Ok(Some(Entry { kind, key: entry.v.key.v.to_owned(), fields }))
}

/// The TeX of a field. A string that is not defined stands for its own name, as a month does.
fn expand(field: &Field<'_>, strings: &HashMap<String, String>) -> Result<String, String> {
    let mut tex = String::new();
    for chunk in field {
        tex += match chunk.v {
            RawChunk::Normal(text) => text,
            RawChunk::Abbreviation(name) => {
                strings.get(&name.to_lowercase()).map_or(name, String::as_str)
            }
        };
        if tex.len() > MAX_VALUE_BYTES {
            return Err(format!("a value is longer than {} MiB", MAX_VALUE_BYTES >> 20));
        }
    }
    Ok(tex)
}

/// The values of the field `name`. TeX that cannot be resolved is kept as it is written.
fn values(name: &str, tex: &str) -> Vec<String> {
    let is_link = ["url", "doi", "eprint", "file", "crossref"].contains(&name);
    let tex = without_fonts(tex);
    let tex = if is_link || name == "howpublished" { tex } else { without_ties(&tex) };
    let parsed =
        Bibliography::parse(&format!("@misc{{key, note = {{{tex}}}}}")).ok().filter(|_| !is_link);
    let entry = parsed.as_ref().and_then(|all| all.get("key"));
    if NAME_FIELDS.contains(&name)
        && let Some(people) = entry.and_then(|it| it.get_as::<Vec<Person>>("note").ok())
    {
        return people.iter().map(inverted_name).filter(|name| name != "others").collect();
    }
    let text = entry
        .and_then(|it| it.get("note"))
        .map_or_else(|| tex.replace(['{', '}', '\\'], ""), plain_text);
    match name {
        "keywords" | "keyword" => {
            text.split(if text.contains(';') { ';' } else { ',' }).map(str::to_owned).collect()
        }
        _ => vec![text],
    }
}

fn plain_text(chunks: ChunksRef<'_>) -> String {
    let text = |chunk: &Chunk| match chunk {
        Chunk::Math(formula) => format!("${formula}$"),
        other => other.get().to_owned(),
    };
    chunks.iter().map(|chunk| text(&chunk.v)).collect()
}

fn without_fonts(tex: &str) -> String {
    let mut pieces = tex.split('\\');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        match FONT_COMMANDS.contains(&&piece[..piece.len() - rest.len()]) {
            true => plain += rest.trim_start(),
            false => plain.extend(["\\", piece]),
        }
    }
    plain
}

/// `~` is a space that does not break, and `\~` an accent.
fn without_ties(tex: &str) -> String {
    tex.split("\\~").map(|piece| piece.replace('~', " ")).collect::<Vec<_>>().join("\\~")
}

/// `van Beethoven, Ludwig`, as catalogues write names.
fn inverted_name(person: &Person) -> String {
    let family = format!("{} {}", person.prefix, person.name);
    let parts = [family.trim(), &person.given_name, &person.suffix];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}
