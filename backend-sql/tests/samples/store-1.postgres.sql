-- A store of schema version 1, as PostgreSQL holds it.
CREATE TABLE qel_term (
  id BIGINT PRIMARY KEY, text TEXT NOT NULL, suffix TEXT NOT NULL,
  kind SMALLINT NOT NULL, exact NUMERIC, approximate DOUBLE PRECISION
);
CREATE TABLE qel_statement (
  subject BIGINT, property BIGINT, object BIGINT, source BIGINT,
  PRIMARY KEY (subject, property, object, source)
);
CREATE STATISTICS qel_statement_pairs (mcv) ON property, object FROM qel_statement;
CREATE INDEX qel_term_by_text ON qel_term USING hash (text);
CREATE INDEX qel_statement_by_property ON qel_statement (property, object, subject);
CREATE INDEX qel_statement_by_object ON qel_statement (object);

INSERT INTO qel_term VALUES
  (1, 'x:g', 'iri', 20, NULL, NULL),
  (2, 'x:a', 'iri', 20, NULL, NULL),
  (3, 'x:pages', 'iri', 20, NULL, NULL),
  (4, '700', '^^<http://www.w3.org/2001/XMLSchema#integer>', 30, 700, 700),
  (5, 'x:by', 'iri', 20, NULL, NULL),
  (6, 'b0', 'blank', 10, NULL, NULL),
  (7, 'x:name', 'iri', 20, NULL, NULL),
  (8, E'a\x01\x01b', '@en', 72, NULL, NULL);
INSERT INTO qel_statement VALUES (2, 3, 4, 1), (2, 5, 6, 1), (6, 7, 8, 1);

CREATE TABLE qel_store (version INTEGER PRIMARY KEY, revision TEXT NOT NULL, summary TEXT NOT NULL);
INSERT INTO qel_store VALUES (1, '5f0c1b6e8d2a47c39b1e0f7a6d4c2e18', '{"properties": {
  "x:by": {"triples": 1,
    "subjects": {"distinct": 1, "iri_prefixes": ["x:"], "blank_nodes": false, "literals": false, "values": ["<x:a>"]},
    "objects": {"distinct": 1, "iri_prefixes": [], "blank_nodes": true, "literals": false, "values": []}},
  "x:name": {"triples": 1,
    "subjects": {"distinct": 1, "iri_prefixes": [], "blank_nodes": true, "literals": false, "values": []},
    "objects": {"distinct": 1, "iri_prefixes": [], "blank_nodes": false, "literals": true, "values": ["\"a\u0000b\"@en"]}},
  "x:pages": {"triples": 1,
    "subjects": {"distinct": 1, "iri_prefixes": ["x:"], "blank_nodes": false, "literals": false, "values": ["<x:a>"]},
    "objects": {"distinct": 1, "iri_prefixes": [], "blank_nodes": false, "literals": true,
      "values": ["\"700\"^^<http://www.w3.org/2001/XMLSchema#integer>"]}}
}, "classes": {}}');
