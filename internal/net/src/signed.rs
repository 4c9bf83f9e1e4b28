//! Statements that prove their author, whoever passes them on.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use libp2p::PeerId;
use libp2p::identity::{Keypair, PublicKey};
use qel_backend::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// How far apart the clocks of an asker and a provider may be. A hub can repeat a query for this long.
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(15 * 60);

pub(crate) trait Signable: Serialize + DeserializeOwned {
    /// Is signed with the text, so that a statement of one kind never passes for another.
    const PURPOSE: &str;
}

/// A statement in JSON, kept as the very text that was signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Signed {
    pub signer: PeerId,
    pub text: String,
    signature: String,
}

impl Signed {
    pub(crate) fn new<T: Signable>(statement: &T, key: &Keypair) -> Self {
        let text = serde_json::to_string(statement).expect("a statement is plain data");
        let signature = key.sign(&message::<T>(&text)).expect("signing with Ed25519 cannot fail");
        let signature = BASE64_STANDARD.encode(signature);
        Self { signer: key.public().to_peer_id(), text, signature }
    }

    /// The statement, if `signer` has really made it.
    pub(crate) fn verify<T: Signable>(&self) -> Option<T> {
        // An Ed25519 key is short enough for its id to hold all of it.
        let key = PublicKey::try_decode_protobuf(self.signer.as_ref().digest()).ok()?;
        let signature = BASE64_STANDARD.decode(&self.signature).ok()?;
        let is_genuine =
            key.to_peer_id() == self.signer && key.verify(&message::<T>(&self.text), &signature);
        is_genuine.then(|| serde_json::from_str(&self.text).ok()).flatten()
    }
}

fn message<T: Signable>(text: &str) -> Vec<u8> {
    format!("qel {}\n{text}", T::PURPOSE).into_bytes()
}

/// The SHA-256 of `bytes`, in Base64.
pub fn digest(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(Sha256::digest(bytes))
}

/// "Requests over a connection of `to` are mine." No peer can connect to its own id, so this is
/// how a command reaches the peer that serves from the same state folder.
#[derive(Serialize, Deserialize)]
pub(crate) struct Delegation {
    pub to: PeerId,
}

impl Signable for Delegation {
    const PURPOSE: &str = "delegation";
}

/// "I ask this query of this peer, now." A hub that forwards it can change none of the three.
#[derive(Serialize, Deserialize)]
pub(crate) struct Authorship {
    query: String,
    to: PeerId,
    #[serde(with = "humantime_serde")]
    at: SystemTime,
}

impl Signable for Authorship {
    const PURPOSE: &str = "query";
}

impl Authorship {
    pub(crate) fn sign(query: &[u8], to: PeerId, key: &Keypair) -> Signed {
        Signed::new(&Self { query: digest(query), to, at: SystemTime::now() }, key)
    }

    /// Who has asked `query` of the peer `to`.
    pub(crate) fn author(signed: &Signed, query: &[u8], to: PeerId) -> Result<PeerId> {
        let denied = |cause: &str| Err(Error::new(ErrorKind::Denied, cause));
        let fits = |claim: &Self| claim.to == to && claim.query == digest(query);
        let Some(Self { at, .. }) = signed.verify().filter(fits) else {
            return denied("the query's signature is not valid");
        };
        if at.elapsed().unwrap_or_else(|ahead| ahead.duration()) > MAX_CLOCK_SKEW {
            return denied("the query was not signed within 15 minutes of now: check both clocks");
        }
        Ok(signed.signer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_for_one_author_query_receiver_and_time() {
        let (key, to, other) = (Keypair::generate_ed25519(), PeerId::random(), PeerId::random());
        let signed = Authorship::sign(b"query", to, &key);
        assert_eq!(Authorship::author(&signed, b"query", to).unwrap(), key.public().to_peer_id());

        let impostor = Keypair::generate_ed25519().public().to_peer_id();
        let at = SystemTime::now() - 2 * MAX_CLOCK_SKEW;
        let stale = Signed::new(&Authorship { query: digest(b"query"), to, at }, &key);
        for (signed, query, to) in [
            (signed.clone(), b"other", to),
            (signed.clone(), b"query", other),
            (Signed { signer: impostor, ..signed.clone() }, b"query", to),
            (stale, b"query", to),
        ] {
            assert!(Authorship::author(&signed, query, to).is_err());
        }
        // Its text would also be a delegation to the receiver.
        assert!(signed.verify::<Delegation>().is_none());
    }
}
