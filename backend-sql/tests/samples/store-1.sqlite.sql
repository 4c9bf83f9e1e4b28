-- A store of schema version 1, as SQLite holds it.
CREATE TABLE qel_term (id INTEGER PRIMARY KEY, text TEXT NOT NULL, suffix TEXT NOT NULL);
CREATE TABLE qel_statement (
  subject INTEGER NOT NULL, property INTEGER NOT NULL, object INTEGER NOT NULL, source INTEGER NOT NULL,
  PRIMARY KEY (subject, property, object, source)
) WITHOUT ROWID;
CREATE UNIQUE INDEX qel_term_by_text ON qel_term (text, suffix);
CREATE INDEX qel_statement_by_property ON qel_statement (property, object, subject);
CREATE INDEX qel_statement_by_object ON qel_statement (object, subject);

INSERT INTO qel_term VALUES
  (1, 'x:g', 'iri'),
  (2, 'x:a', 'iri'),
  (3, 'x:pages', 'iri'),
  (4, '700', '^^<http://www.w3.org/2001/XMLSchema#integer>'),
  (5, 'x:by', 'iri'),
  (6, 'b0', 'blank'),
  (7, 'x:name', 'iri'),
  (8, 'a' || char(0) || 'b', '@en');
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
