//! schema.org's JSON-LD context, so that the pages that name it are read without the network.
//!
//! The context puts every term in one vocabulary. Beyond that it only gives a type to the values of
//! some properties, which are listed here as of version 30.

use serde_json::json;

/// The properties whose range has `URL` and not `Text`.
const IRI_VALUED: &str = "\
    acquireLicensePage actionableFeedbackPolicy afterMedia archivedAt associatedDisease \
    beforeMedia benefitsSummaryUrl codeRepository colleague colorSwatch constraintProperty \
    contentUrl correctionsPolicy discussionUrl diseasePreventionInfo diseaseSpreadStatistics \
    diversityPolicy diversityStaffingReport documentation downloadUrl duringMedia embedUrl \
    ethicsPolicy gameLocation gettingTestedInfo hasGS1DigitalLink hasMap hasMolecularFunction \
    healthPlanMarketingUrl image inCodeSet inDefinedTermSet installUrl isBasedOn isBasedOnUrl \
    isInvolvedInBiologicalProcess isLocatedInSubcellularLocation isPartOf labelDetails layoutImage \
    license logo mainEntityOfPage map maps masthead merchantReturnLink \
    missionCoveragePrioritiesPolicy newsUpdatesAndGuidelines noBylinesPolicy originalMediaLink \
    paymentUrl prescribingInfo publicTransportClosuresInfo publishingPrinciples \
    quarantineGuidelines relatedLink replyToUrl sameAs schoolClosuresInfo screenshot sdLicense \
    season serviceUrl significantLink significantLinks speakable target targetUrl thumbnailUrl \
    tourBookingPage trackingUrl travelBans unnamedSourcesPolicy url usageInfo \
    verificationFactCheckingPolicy webFeed";

/// The properties whose range has `Date` and not `Text`.
const DATE_VALUED: &str = "\
    applicationStartDate auditDate availabilityEnds availabilityStarts birthDate commentTime \
    dateCreated dateDeleted dateIssued dateModified datePosted datePublished dateRead \
    dateVehicleFirstRegistered deathDate dissolutionDate endDate exceptDate expectedArrivalFrom \
    expectedArrivalUntil expires foundingDate guidelineDate lastReviewed legislationDate \
    legislationDateOfApplicability legislationDateVersion merchantReturnDays modelDate \
    observationDate orderDate paymentDueDate previousStartDate priceValidUntil productionDate \
    purchaseDate releaseDate scheduledPaymentDate scheduledTime sdDatePublished startDate \
    uploadDate validFrom validThrough validUntil vehicleModelDate";

pub(super) fn is_context(url: &str) -> bool {
    let address = url.split_once("://").map_or("", |(_, address)| address);
    let path = address.trim_start_matches("www.").strip_prefix("schema.org");
    matches!(path, Some("" | "/" | "/docs/jsonldcontext.json" | "/docs/jsonldcontext.jsonld"))
}

pub(super) fn context() -> String {
    let mut terms = json!({
        "@vocab": "http://schema.org/",
        "schema": "http://schema.org/",
        "id": "@id",
        "type": "@type",
        "dc": qel_model::vocab::DC,
        "dct": qel_model::vocab::DCTERMS,
        "dcterms": qel_model::vocab::DCTERMS,
        "owl": qel_model::vocab::OWL,
        "rdf": qel_model::vocab::RDF,
        "rdfs": qel_model::vocab::RDFS,
        "skos": qel_model::vocab::SKOS,
        "xsd": qel_model::vocab::XSD,
    });
    for (properties, value_type) in [(IRI_VALUED, "@id"), (DATE_VALUED, "http://schema.org/Date")] {
        for property in properties.split(' ') {
            terms[property] = json!({ "@type": value_type });
        }
    }
    json!({ "@context": terms }).to_string()
}
