//! The behaviour that all backends share.

use std::sync::Arc;

use qel_backend::SourceConfig;
use qel_conformance::{Kit, nquads};
use tempfile::Builder;

use crate::open;

#[tokio::test(flavor = "multi_thread")]
async fn files_pass_the_kit() {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    let kit = Kit::new(move |data: Vec<_>| {
        let (_, path) = Builder::new().suffix(".nq").tempfile_in(&*folder).unwrap().keep().unwrap();
        std::fs::write(&path, nquads(&data)).unwrap();
        open(SourceConfig::new(format!("file:{}", path.display())))
    });
    kit.run().await;
}
