PRAGMA user_version = 1;
CREATE TABLE state (one INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE records (identifier TEXT PRIMARY KEY, xml TEXT NOT NULL);
CREATE TABLE staged (identifier TEXT PRIMARY KEY, xml TEXT);
INSERT INTO state VALUES (1, '{
  "complete": {"started": "2024-01-01T00:00:00Z", "server_time": "2024-01-01T00:00:07Z",
    "reconciled": "2024-01-01T00:00:00Z", "warnings": []},
  "pass": {
    "harvest": {"started": "2024-01-02T00:00:00Z", "server_time": "2024-01-02T00:00:07Z",
      "reconciled": "2024-01-01T00:00:00Z", "warnings": []},
    "since": "2023-12-31T23:00:07Z", "lists_done": 0,
    "list": {"token": "t2", "received": 1, "announced": 2}}}');
INSERT INTO records VALUES ('oai:x:1', '<page xmlns="http://www.openarchives.org/OAI/2.0/"><record>
  <header><identifier>oai:x:1</identifier><datestamp>2023-06-01</datestamp></header>
  <metadata><dc xmlns="http://www.openarchives.org/OAI/2.0/oai_dc/">
    <title xmlns="http://purl.org/dc/elements/1.1/">Kept</title></dc></metadata></record></page>');
INSERT INTO staged VALUES ('oai:x:1', NULL);
