<?xml version="1.0" encoding="UTF-8"?>
<oai_dc:dc xmlns:oai_dc="http://www.openarchives.org/OAI/2.0/oai_dc/"
           xmlns:dc="http://purl.org/dc/elements/1.1/">
  <dc:identifier>http://example.org/thesis/1</dc:identifier>
  <dc:title>Tabling in Prolog</dc:title>
  <dc:subject>Logic programming</dc:subject>
</oai_dc:dc>
