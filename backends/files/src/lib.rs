#![doc = include_str!("../README.md")]

mod backend;
mod download;
mod error;
mod fetch;
mod index;
mod options;
mod snapshot;

use std::path::PathBuf;
use std::sync::Arc;

pub use backend::Files;
pub use error::read_error;
pub use options::Options;
use percent_encoding::percent_decode_str;
use qel_backend::{Backend, Context, Descriptor, Error, Opening, Result, SourceConfig};
use qel_model::Capabilities;

qel_backend::register! {
    Descriptor::new("files", "RDF files and folders, held in memory")
        .with_capabilities(Capabilities::all)
        .opens(&["file"], open)
}

fn open(config: SourceConfig, context: Context) -> Opening {
    Box::pin(async move {
        let mut options: Options = config.parse_options()?;
        options.state_dir.clone_from(&config.state_dir);
        options.paths.splice(..0, path_of(&config.url)?);
        if options.paths.is_empty() {
            return Err(Error::config("`file:` needs a path, as in `file:books.ttl`"));
        }
        for path in options
            .paths
            .iter_mut()
            .chain(options.contexts.values_mut())
            .chain(&mut options.mapping)
        {
            if path.as_os_str() != "-" {
                *path = config.resolve(&path);
            }
        }
        Ok(Arc::new(Files::open(options, &context).await?) as Arc<dyn Backend>)
    })
}

/// `file:PATH` is a path as it is typed, and `file://` starts a URL with percent escapes.
fn path_of(url: &str) -> Result<Option<PathBuf>> {
    let (_, path) = url.split_once(':').unwrap_or_default();
    let Some(located) = path.strip_prefix("//") else {
        return Ok((!path.is_empty()).then(|| path.into()));
    };
    let path = located.strip_prefix("localhost").unwrap_or(located);
    match percent_decode_str(path).decode_utf8() {
        Ok(path) if path.starts_with('/') => Ok(Some(path.as_ref().into())),
        _ => Err(Error::config("write `file:PATH`, or `file:///PATH` for a path from the root")),
    }
}
