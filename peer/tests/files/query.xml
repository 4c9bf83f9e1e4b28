<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:edu="http://www.edutella.org/edutella#" xmlns="x:">
  <edu:QEL1Query rdf:ID="q">
    <edu:hasVariable rdf:resource="#X"/>
    <edu:hasVariable rdf:resource="#N"/>
  </edu:QEL1Query>
  <edu:Variable rdf:ID="N"/>
  <edu:Variable rdf:ID="X">
    <name>Zoë</name>
    <note rdf:resource="#N"/>
  </edu:Variable>
</rdf:RDF>
