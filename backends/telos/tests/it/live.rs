//! No package offers ConceptBase, so the kit runs only when a server's address is given.

use std::env;
use std::time::SystemTime;

use qel_backend::{Context, SourceConfig};
use qel_conformance::{Kit, inserting};

use crate::open;

/// `HOST:PORT` of a server whose data may be lost. Each store is a new module there.
const ADDRESS: &str = "QEL_TEST_CONCEPTBASE";

#[tokio::test]
async fn the_kit_passes_on_a_live_server() {
    let Ok(address) = env::var(ADDRESS) else {
        return eprintln!("SKIPPED: the kit on ConceptBase, since {ADDRESS} is not set");
    };
    let address = &address;
    let kit = Kit::new(|data| async move {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros();
        let store =
            open(SourceConfig::new(format!("telos://{address}/kit{now}")).writable()).await?;
        store.write(inserting(&data), &Context::default()).await?;
        Ok(store)
    });
    kit.run().await;
}
