//! Removing local paths from the messages that remote callers get.

/// `message` with each local path cut to its last name, for a caller on another machine.
/// If any is cut, the whole message goes to the log.
///
/// ```
/// let message = "source `sqlite:/srv/private/books.db`: disk I/O error";
/// assert_eq!(qel_backend::hide_folders(message), "source `sqlite:books.db`: disk I/O error");
/// ```
pub fn hide_folders(message: &str) -> String {
    let words = message.split_inclusive(char::is_whitespace);
    let shown: String = words.flat_map(|word| around_folders(word).unwrap_or([word, ""])).collect();
    if shown.len() < message.len() {
        tracing::info!(whole = message, "callers see this without its folders");
    }
    shown
}

/// What stands before and after the folders in `word`, if it holds a path with any.
fn around_folders(word: &str) -> Option<[&str; 2]> {
    const SEPARATORS: [char; 2] = ['/', '\\'];
    let is_address = word.contains("/tcp/") || (word.contains("://") && !word.contains(":///"));
    let lead = &word[..word.find(SEPARATORS).filter(|_| !is_address)?];
    let start = lead.rfind(['`', '"', '\'', '<', '(', '[', '=', ':']).map_or(0, |mark| mark + 1);
    let path = word[start..].trim_end_matches(|last: char| !last.is_alphanumeric());
    let (folders, name) = path.rsplit_once(SEPARATORS)?;
    // Unlike `text/csv`, `HTTP/1.1`, `/sparql` and `/qel/1`.
    let is_rooted = path.starts_with(['/', '\\', '~', '.']) && name.parse::<u32>().is_err();
    let has_extension = name.split('.').skip(1).any(|part| part.starts_with(char::is_alphabetic));
    (!folders.is_empty() && (is_rooted || has_extension))
        .then(|| [&word[..start], &word[start + folders.len() + 1..]])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_keeps_only_its_last_name() {
        for (message, shown) in [
            ("/srv/ana/a.ttl:3:7: no dot", "a.ttl:3:7: no dot"),
            ("cannot read private/größe.ttl: gone", "cannot read größe.ttl: gone"),
            ("in `/srv/ana/records/`.", "in `records/`."),
            ("<file:///srv/ana/a.ttl> and ../up/b", "<file:a.ttl> and b"),
            ("rql:/opt/bin/rql --db=~/ana/db", "rql:rql --db=db"),
            (r"C:\Users\ana\a.db is locked", "C:a.db is locked"),
        ] {
            assert_eq!(hide_folders(message), shown);
        }
    }

    #[test]
    fn other_text_with_slashes_stays() {
        let message = "<http://purl.org/dc/a.html> at /ip4/10.0.0.1/tcp/7400/p2p/12D3 speaks \
                       /qel/1, text/csv and/or HTTP/1.1 at /sparql: see /openapi.json, 1 / 2 //";
        assert_eq!(hide_folders(message), message);
    }
}
