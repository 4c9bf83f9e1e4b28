//! Values that come from the environment: `{ env = "NAME" }`.

use std::env::{self, VarError};

use serde_json::Value;

/// `value`, with each reference to a variable replaced by the variable's text.
pub(super) fn resolve(value: &Value) -> Result<Value, String> {
    if let Some(name) = variable(value) {
        // `$(cat FILE)` leaves these around the text of a file from Windows.
        let bare = |text: String| text.trim_matches(['\u{feff}', '\r', '\n']).into();
        return env::var(name).map(bare).map_err(|error| match error {
            VarError::NotPresent => format!("the environment variable `{name}` is not set"),
            VarError::NotUnicode(_) => format!("the environment variable `{name}` is not UTF-8"),
        });
    }
    match value {
        Value::Array(items) => items.iter().map(resolve).collect(),
        Value::Object(table) => table.iter().map(|(key, item)| Ok((key, resolve(item)?))).collect(),
        plain => Ok(plain.clone()),
    }
}

/// The variable that `value` refers to, if it does.
pub(super) fn variable(value: &Value) -> Option<&str> {
    value.as_object().filter(|table| table.len() == 1)?.get("env")?.as_str()
}
