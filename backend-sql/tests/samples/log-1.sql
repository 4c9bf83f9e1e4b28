-- What the store of schema version 1 also holds as an origin, in either database.
CREATE TABLE qel_replication (state TEXT NOT NULL);
INSERT INTO qel_replication VALUES ('{"position": {"number": 1, "checksum": "6305443be08645c75cf524aadebcfa9c"},
  "capacity": 1000000, "changed": 3, "origin": null, "confirmed": null}');

CREATE TABLE qel_log (
  place BIGINT PRIMARY KEY, since BIGINT NOT NULL, checksum TEXT, operation TEXT NOT NULL, statements TEXT NOT NULL
);
CREATE INDEX qel_log_by_number ON qel_log (since);
INSERT INTO qel_log VALUES (0, 0, '00000000000000000000000000000000', 'insert', '[
  ["<x:a>", "<x:pages>", "\"700\"^^<http://www.w3.org/2001/XMLSchema#integer>", "<x:g>"],
  ["<x:a>", "<x:by>", "_:b0", "<x:g>"],
  ["_:b0", "<x:name>", "\"a\u0000b\"@en", "<x:g>"]]');
