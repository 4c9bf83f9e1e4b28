//! Checking the server certificates that libpq accepts and `rustls` does not.
//!
//! The recipes in PostgreSQL's own manual make certificates of X.509 version 1, or ones that are
//! marked as an authority, and put the host's name in the common name alone.

use std::net::IpAddr;

use rustls::CertificateError;
use rustls::pki_types::{ServerName, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::Certificate;
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};

type Checked<T = ()> = Result<T, CertificateError>;
type Algorithms<'a> = &'a [&'static dyn SignatureVerificationAlgorithm];

/// The most certificates that may stand between a server's and a trusted one.
const MAX_INTERMEDIATES: usize = 8;

/// The extensions that are checked here. Any other that is critical fails the certificate.
const UNDERSTOOD: [ObjectIdentifier; 4] =
    [BasicConstraints::OID, KeyUsage::OID, ExtendedKeyUsage::OID, SubjectAltName::OID];

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Parsed(Certificate);

impl Parsed {
    pub(super) fn new(der: &[u8]) -> Checked<Self> {
        Certificate::from_der(der).map(Self).map_err(|_| CertificateError::BadEncoding)
    }

    pub(super) fn check_time(&self, now: UnixTime) -> Checked {
        let validity = &self.0.tbs_certificate.validity;
        let [not_before, not_after] = [validity.not_before, validity.not_after]
            .map(|time| UnixTime::since_unix_epoch(time.to_unix_duration()));
        if now < not_before {
            Err(CertificateError::NotValidYetContext { time: now, not_before })
        } else if now > not_after {
            Err(CertificateError::ExpiredContext { time: now, not_after })
        } else {
            Ok(())
        }
    }

    /// Follows the signatures from this certificate to one of `trusted`, which it may itself be.
    pub(super) fn check_chain(
        &self,
        intermediates: &[Self],
        trusted: &[&Self],
        now: UnixTime,
        algorithms: Algorithms<'_>,
    ) -> Checked {
        let mut current = self;
        for below in 0..=MAX_INTERMEDIATES + 1 {
            current.check_time(now)?;
            current.check_use()?;
            if trusted.contains(&current) {
                return Ok(());
            }
            let candidates =
                trusted.iter().copied().chain(intermediates.iter().take(MAX_INTERMEDIATES));
            let issuers = candidates.filter(|issuer| {
                issuer.may_issue(below, trusted.contains(issuer))
                    && issuer.has_signed(current, algorithms)
            });
            // A renewed authority may be listed beside its expired self.
            current = issuers
                .min_by_key(|issuer| issuer.check_time(now).is_err())
                .ok_or(CertificateError::UnknownIssuer)?;
        }
        Err(CertificateError::UnknownIssuer)
    }

    /// The common name counts unless there is an alternative name of the host's kind, a name or an address.
    pub(super) fn check_name(&self, expected: &ServerName<'_>) -> Checked {
        let host = expected.to_str();
        let address = host.parse::<IpAddr>().ok();
        let (mut names, mut addresses) = (Vec::new(), Vec::new());
        for name in self.extension::<SubjectAltName>()?.into_iter().flat_map(|names| names.0) {
            match name {
                GeneralName::DnsName(name) => names.push(name.to_string()),
                GeneralName::IpAddress(bytes) => addresses.push(ip_address(bytes.as_bytes())?),
                _ => {}
            }
        }
        if address.map_or(names.is_empty(), |_| addresses.is_empty()) {
            names.extend(self.common_name());
        }
        if names.iter().any(|name| name_matches(name, &host))
            || address.is_some_and(|address| addresses.contains(&address))
        {
            return Ok(());
        }
        names.extend(addresses.iter().map(IpAddr::to_string));
        let presented = names.iter().map(|name| format!("{name:?}")).collect();
        Err(CertificateError::NotValidForNameContext { expected: expected.to_owned(), presented })
    }

    /// Whether `signature` is this certificate's key's, under one of `algorithms`.
    pub(super) fn verifies(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithms: Algorithms<'_>,
    ) -> bool {
        let key = &self.0.tbs_certificate.subject_public_key_info;
        let kind = contents(&key.algorithm);
        algorithms.iter().any(|algorithm| {
            kind.as_deref() == Some(&*algorithm.public_key_alg_id())
                && algorithm
                    .verify_signature(key.subject_public_key.raw_bytes(), message, signature)
                    .is_ok()
        })
    }

    /// The public key, as a `SubjectPublicKeyInfo` in DER.
    pub(super) fn public_key(&self) -> Checked<Vec<u8>> {
        self.0
            .tbs_certificate
            .subject_public_key_info
            .to_der()
            .map_err(|_| CertificateError::BadEncoding)
    }

    /// Refuses a certificate that is not for servers, or has a restriction that is not checked here.
    fn check_use(&self) -> Checked {
        let mut extensions = self.0.tbs_certificate.extensions.iter().flatten();
        if extensions.any(|it| {
            it.extn_id == NameConstraints::OID || (it.critical && !UNDERSTOOD.contains(&it.extn_id))
        }) {
            return Err(CertificateError::UnhandledCriticalExtension);
        }
        match self.extension::<ExtendedKeyUsage>()? {
            Some(uses) if !uses.0.contains(&rfc5280::ID_KP_SERVER_AUTH) => {
                Err(CertificateError::InvalidPurpose)
            }
            _ => Ok(()),
        }
    }

    /// Whether it is an authority that may have this many other authorities `below` it.
    fn may_issue(&self, below: usize, is_trusted: bool) -> bool {
        let tbs = &self.0.tbs_certificate;
        let is_authority = match self.extension::<BasicConstraints>() {
            Ok(Some(it)) => it.ca && it.path_len_constraint.is_none_or(|most| below <= most.into()),
            // A root of version 1 has no way to say so.
            Ok(None) => is_trusted && tbs.extensions.is_none() && tbs.subject == tbs.issuer,
            Err(_) => false,
        };
        is_authority
            && self
                .extension::<KeyUsage>()
                .is_ok_and(|uses| uses.is_none_or(|it| it.key_cert_sign()))
    }

    fn has_signed(&self, Self(other): &Self, algorithms: Algorithms<'_>) -> bool {
        if self.0.tbs_certificate.subject != other.tbs_certificate.issuer {
            return false;
        }
        let named = contents(&other.tbs_certificate.signature);
        let is_named = |it: &&dyn SignatureVerificationAlgorithm| {
            named.as_deref() == Some(&*it.signature_alg_id())
        };
        let algorithms: Vec<_> = algorithms.iter().copied().filter(is_named).collect();
        let signed = other.tbs_certificate.to_der();
        signed.is_ok_and(|signed| self.verifies(&signed, other.signature.raw_bytes(), &algorithms))
    }

    fn common_name(&self) -> Option<String> {
        let mut attributes = self.0.tbs_certificate.subject.0.iter().flat_map(|set| set.0.iter());
        let name = attributes.find(|attribute| attribute.oid == rfc4519::CN)?;
        String::from_utf8(name.value.value().to_vec()).ok()
    }

    fn extension<'a, T: Decode<'a> + AssociatedOid>(&'a self) -> Checked<Option<T>> {
        let found = self.0.tbs_certificate.get::<T>().map_err(|_| CertificateError::BadEncoding)?;
        Ok(found.map(|(_is_critical, extension)| extension))
    }
}

/// `*.example.org` stands for exactly one label in front of `example.org`.
fn name_matches(pattern: &str, host: &str) -> bool {
    match pattern.strip_prefix("*.").zip(host.split_once('.')) {
        Some((domain, (_, rest))) => !domain.is_empty() && domain.eq_ignore_ascii_case(rest),
        None => pattern.eq_ignore_ascii_case(host),
    }
}

fn ip_address(bytes: &[u8]) -> Checked<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .map_err(|_| CertificateError::BadEncoding)
}

/// An algorithm's identifier as `rustls` has it: in DER, without the header of its sequence.
fn contents(identifier: &impl EncodeValue) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    identifier.encode_value(&mut bytes).ok().map(|()| bytes)
}

#[cfg(test)]
mod tests {
    use super::name_matches;

    #[test]
    fn a_wildcard_stands_for_one_label() {
        for (pattern, host, expected) in [
            ("DB.example.org", "db.Example.org", true),
            ("*.example.org", "db.example.org", true),
            ("*.example.org", "a.db.example.org", false),
            ("*.example.org", "example.org", false),
            ("d*.example.org", "db.example.org", false),
            ("db.example.org\0.other.org", "db.example.org", false),
        ] {
            assert_eq!(name_matches(pattern, host), expected, "{pattern} for {host}");
        }
    }
}
