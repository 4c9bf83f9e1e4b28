"""An OAI-PMH repository on loopback: the package `oai-repo` over a file of records.

Usage: oai.py PORT. The files are in the working folder, and are read for each request.
"""

import sys
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from lxml import etree
from oai_repo.interface import DataInterface
from oai_repo.interfacedata import Identify, MetadataFormat, RecordHeader, Set
from oai_repo.repository import OAIRepository

OAI_DC = "http://www.openarchives.org/OAI/2.0/oai_dc/"
DC = "http://purl.org/dc/elements/1.1/"


class Record(NamedTuple):
    """A line of `records.tsv`."""

    identifier: str
    datestamp: str
    set_spec: str
    title: str
    subject: str


class Data(DataInterface):
    """The records as they are at one request."""

    limit = 2

    def __init__(self) -> None:
        lines = Path("records.tsv").read_text(encoding="utf-8").splitlines()
        records = (Record(*line.split("\t")) for line in lines)
        self.records = {record.identifier: record for record in records}

    def get_identify(self) -> Identify:
        return Identify(
            repository_name="Test repository",
            base_url="https://repository.example/oai",
            admin_email=["admin@repository.example"],
            earliest_datestamp="2000-01-01T00:00:00Z",
            deleted_record="no",
            granularity="YYYY-MM-DDThh:mm:ssZ",
        )

    def get_metadata_formats(self, identifier: str | None = None) -> list[MetadataFormat]:
        return [MetadataFormat("oai_dc", "http://www.openarchives.org/OAI/2.0/oai_dc.xsd", OAI_DC)]

    def get_record_header(self, identifier: str) -> RecordHeader:
        record = self.records[identifier]
        return RecordHeader(identifier, record.datestamp, [record.set_spec])

    def get_record_metadata(self, identifier: str, metadataprefix: str) -> etree._Element:
        metadata = etree.Element(f"{{{OAI_DC}}}dc")
        etree.SubElement(metadata, f"{{{DC}}}title").text = self.records[identifier].title
        etree.SubElement(metadata, f"{{{DC}}}subject").text = self.records[identifier].subject
        return metadata

    def list_set_specs(
        self, identifier: str | None = None, cursor: int = 0
    ) -> tuple[list[str], None, None]:
        return sorted({record.set_spec for record in self.records.values()}), None, None

    def get_set(self, setspec: str) -> Set:
        return Set(spec=setspec, name=setspec.title(), description=[])

    def get_record_abouts(self, identifier: str) -> list[etree._Element]:
        return []

    def list_identifiers(
        self,
        metadataprefix: str,
        filter_from: datetime | None = None,
        filter_until: datetime | None = None,
        filter_set: str | None = None,
        cursor: int = 0,
    ) -> tuple[list[str], int, str]:
        """The third value is the state: a token expires when that changes."""
        while cursor > 0 and Path("hold").exists():
            time.sleep(0.02)
        listed = [
            record.identifier
            for record in self.records.values()
            if filter_set in (None, record.set_spec)
            and (filter_from is None or datetime.fromisoformat(record.datestamp) >= filter_from)
        ]
        return listed[cursor : cursor + self.limit], len(listed), repr(self.records)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        query = urlsplit(self.path).query
        data = Data()
        with Path("requests.log").open("a", encoding="utf-8") as log:
            log.write(f"{unquote(query)}\n")
        body = bytes(OAIRepository(data).process(dict(parse_qsl(query))))
        self.send_response(200)
        self.send_header("Content-Type", "text/xml")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler)
    print("listening", flush=True)
    server.serve_forever()
