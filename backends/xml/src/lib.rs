#![doc = include_str!("../README.md")]

mod basex;
mod folder;
mod options;
mod session;
mod translate;

use std::sync::Arc;

use qel_backend::{Backend, Descriptor, Translator};
use qel_xml_mapping::Mapping;

pub use crate::basex::BaseX;
pub use crate::folder::Folder;

qel_backend::register! {
    Descriptor::new("basex", "XML records in a BaseX database")
        .with_capabilities(translate::capabilities)
        .opens(&["basex"], |source, context| {
            Box::pin(async move {
                Ok(Arc::new(BaseX::open(&source, &context).await?) as Arc<dyn Backend>)
            })
        })
        .with_translators(&[Translator::new(translate::LANGUAGE, |query| Ok(translate::translate(query, &Mapping::built_in())?.translation()))])
}

qel_backend::register! {
    Descriptor::new("xml", "XML records in files and folders, held in memory")
        .with_capabilities(folder::capabilities)
        .opens(&["xml"], |source, context| {
            Box::pin(async move {
                Ok(Arc::new(Folder::open(&source, &context).await?) as Arc<dyn Backend>)
            })
        })
}
