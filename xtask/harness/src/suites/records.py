"""Holds qel's reading of one file of records against an independent one.

Usage: records.py QEL FILE. It prints what is missing, and fails if anything is.

MARC is read by pymarc, and other XML by lxml and the names of its elements, with none of qel's
mappings. For each record, one resource of qel's answer must have its title, and also its creator,
its date and its link, if the record has those.
"""

import csv
import json
import re
import subprocess
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pymarc
from lxml import etree

Record = dict[str, str]
Resource = dict[str, list[str]]

# The elements that are records, where no OAI-PMH or SRU envelope says so.
ROOTS = {"PrimoNMBib", "lido", "ebook", "SourceResource", "RDF"}
# What is inside these describes something else than the record does.
ASIDES = {
    *("header", "about", "relatedItem", "metsHdr", "amdSec", "extension", "subject", "dsc"),
    *("controlaccess", "bibliography", "relatedmaterial", "wasDerivedFrom", "Data_Center"),
    *("WebResource", "Agent", "Concept", "Place", "hasFormat", "search", "sort", "addata"),
}
NAMES = {
    "title": {"title", "Title", "Entry_Title", "unittitle", "titleSet"},
    "creator": {"creator", "creatorName", "namePart", "FamilyNames", "author", "origination"},
    "date": {"date", "issued", "created", "dateIssued", "dateCreated", "publicationYear"}
    | {"PublicationDate", "unitdate", "creationdate", "Last_DIF_Revision_Date"},
    "link": {"identifier", "url", "URL", "link", "isShownAt", "FLocat", "file", "linktorsrc"}
    | {"alternateIdentifier"},
}
# The last part of the properties in which qel may give each.
PROPERTIES = {
    "title": {"title", "name"},
    "creator": {"creator", "contributor", "authors", "author"},
    "date": {"date", "issued", "original_publication_year", "datePublished"},
    "link": {"identifier", "image_url"},
}


def letters(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFC", text).casefold() if c.isalnum())


def local_name(element: etree._Element) -> str:
    return re.sub(r".*[}:]", "", element.tag) if isinstance(element.tag, str) else ""


def field_name(element: etree._Element) -> str:
    """The name of an element, also where DSpace keeps it in attributes."""
    if local_name(element) != "field":
        return local_name(element)
    path = [element.get("element"), element.get("qualifier")]
    path += [ancestor.get("name") for ancestor in reversed(list(element.iterancestors()))]
    words = [word for word in path if word and word != "dc"] + ["", ""]
    return words[1] if words[1] in {"author", "accessioned", "available"} else words[0]


def value_of(element: etree._Element, kind: str) -> str:
    texts = [str(text) for text in element.itertext() if text.strip()]
    if kind != "link":
        return texts[0] if texts else ""
    links = texts + [
        str(it) for key, it in element.attrib.items() if re.search("href|resource", str(key))
    ]
    return next((it.strip() for it in links if it.strip().startswith("http")), "")


def by_names(record: etree._Element) -> Record:
    found: Record = {}
    to_visit = list(reversed(record))
    while to_visit:
        element = to_visit.pop()
        if local_name(element) in ASIDES or element.get("access") == "preview":
            continue
        for kind, names in NAMES.items():
            if field_name(element) in names and (value := value_of(element, kind)):
                found.setdefault(kind, value)
        to_visit.extend(reversed(element))
    return found


def by_marc(record: pymarc.Record) -> Record:
    def first(tags: list[str], code: str) -> str:
        fields = [it for it in record.get_fields(*tags) if it.tag != "856" or it.indicator2 != "2"]
        return next((str(value) for field in fields for value in field.get_subfields(code)), "")

    found = {
        "title": first(["245"], "a"),
        "creator": first(["100", "110", "111", "700", "710"], "a"),
        "date": first(["260", "264"], "c"),
        "link": first(["856"], "u"),
    }
    return {kind: value for kind, value in found.items() if value} if found["title"] else {}


def xml_records(path: Path) -> Iterator[Record]:
    if b"datafield" in path.read_bytes():
        records = pymarc.parse_xml_to_array(str(path))  # type: ignore[no-untyped-call]
        yield from (by_marc(it) for it in records if it is not None)
        return
    root = etree.parse(str(path), etree.XMLParser(recover=True)).getroot()
    headers = [it for it in root.iter() if local_name(it) in {"header", "recordData"}]
    envelopes = [it.getparent() for it in headers if it.get("status") != "deleted"]
    roots = [it for it in root.iter() if local_name(it) in ROOTS] or [root]
    for record in envelopes if headers else roots[-1:]:
        if record is not None:
            yield by_names(record)


def independent_reading(path: Path) -> Iterator[Record]:
    if path.suffix == ".marc21":
        # pymarc takes no line ends between records.
        stored = path.read_bytes().replace(b"\x1d\n", b"\x1d")
        yield from (by_marc(it) for it in pymarc.MARCReader(stored, force_utf8=True))
    elif path.suffix == ".csv":
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            year = row["original_publication_year"].removesuffix(".0")
            yield {
                "title": row["title"],
                "creator": row["authors"],
                "date": year,
                "link": row["image_url"],
            }
    elif path.suffix == ".ris":
        tags = {"title": "T1", "creator": "A1", "date": "Y1", "link": "UR"}
        for entry in path.read_text(encoding="utf-8").split("TY  -")[1:]:
            matches = {
                kind: re.search(f"^{tag}  - (.*)", entry, re.MULTILINE)
                for kind, tag in tags.items()
            }
            yield {kind: match[1] for kind, match in matches.items() if match}
    elif path.suffix in {".html", ".jsonld"}:
        match = re.search(r'"isbn".*?"name": "(.*?)"', path.read_text(encoding="utf-8"), re.DOTALL)
        yield {"title": match[1]} if match else {}
    else:
        yield from xml_records(path)


def qels_reading(qel: str, path: Path) -> list[Resource]:
    query = [qel, "query", "--format=json", "-e", "?- qel:s(S, P, O) .", "--data", str(path)]
    answer = json.loads(subprocess.run(query, check=True, stdout=subprocess.PIPE).stdout)
    rows = [[row[it]["value"] for it in "SPO"] for row in answer["results"]["bindings"]]
    # In RDF, a creator or a date may be a resource that has the text.
    texts = defaultdict(list)
    for subject, _, value in rows:
        texts[subject].append(value)
    resources: dict[str, Resource] = defaultdict(lambda: defaultdict(list))
    for subject, iri, value in rows:
        for kind, names in PROPERTIES.items():
            if re.sub(".*[/#:]", "", iri) in names:
                inside = texts.get(value, []) if kind in {"creator", "date"} else []
                resources[subject][kind] += [letters(it) for it in [value, *inside]]
    return list(resources.values())


def has_all(resource: Resource, record: Record) -> bool:
    return all(any(letters(value) in it for it in resource[kind]) for kind, value in record.items())


def main(qel: str, path: Path) -> int:
    records = [record for record in independent_reading(path) if record]
    resources = qels_reading(qel, path)
    missing = 0
    for record in records:
        # Each resource counts once, so that records that were merged are noticed.
        matches = [it for it in resources if has_all(it, record)]
        if matches:
            resources.remove(min(matches, key=lambda it: sum(map(len, it["title"] + it["link"]))))
        else:
            missing += 1
            print(f"missing: {record}")
    print(f"{len(records) - missing} of {len(records)} records")
    return int(missing > 0 or not records)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
