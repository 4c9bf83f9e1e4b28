//! The entry of `cargo fuzz` into the wire decoder.

use futures::FutureExt;
use qel_backend::model::RowBatch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::wire::{Frame, Head, MAX_HEAD_BYTES, MemberMessage, Reply};

/// A stream of frames. Each message that is taken can be passed on, as a hub does.
pub fn wire(mut bytes: &[u8]) {
    while let Some(Ok(frame)) = Frame::read(&mut bytes, MAX_HEAD_BYTES, |_| true).now_or_never() {
        match frame {
            Frame::Message(json) => {
                pass_on::<Head>(&json);
                pass_on::<MemberMessage>(&json);
                pass_on::<Reply>(&json);
            }
            Frame::Rows(packed) => {
                let Ok(rows) = postcard::from_bytes::<RowBatch>(&packed) else { continue };
                let mut copy = RowBatch::new(rows.width());
                for terms in rows.rows().map(|row| row.to_terms()) {
                    copy.push_terms(terms.iter().map(|term| Some(term.as_ref()?.as_ref())));
                }
                assert_eq!(copy, rows, "a term has a second encoding");
            }
            Frame::Query(_) => {}
        }
    }
}

fn pass_on<Message: Serialize + DeserializeOwned>(json: &[u8]) {
    let Ok(message) = serde_json::from_slice::<Message>(json) else { return };
    let sent = serde_json::to_string(&message).expect("what was read can be written");
    let received: Message = serde_json::from_str(&sent).expect("what was written can be read");
    assert_eq!(serde_json::to_string(&received).ok(), Some(sent));
}

#[test]
fn the_kept_inputs_pass() {
    for file in std::fs::read_dir("../../testing/fuzz/inputs/wire").unwrap() {
        wire(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
