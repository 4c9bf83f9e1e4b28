<?xml version="1.0" encoding="ISO-8859-1"?>
<RDF>
<rdf:Seq><rdf:li><rdf:Bag>
  <rdf:li><rdf:Seq>
    <rdf:li rdf:type="resource" rdf:resource="http://m.example/v#globe"/>
    <rdf:li rdf:type="string">Erdapfel &amp; Fuß</rdf:li>
    <rdf:li><rdf:Bag> </rdf:Bag></rdf:li>
    <rdf:li><rdf:Bag><rdf:li rdf:type="integer">1492</rdf:li></rdf:Bag></rdf:li>
  </rdf:Seq></rdf:li>
  <rdf:li><rdf:Seq>
    <rdf:li rdf:type="resource" rdf:resource="http://m.example/v#chart"/>
    <rdf:li rdf:type="string"> Chart </rdf:li>
    <rdf:li><rdf:Bag>
      <rdf:li rdf:type="resource" rdf:resource="http://m.example/v#p1"/>
      <rdf:li rdf:type="resource" rdf:resource="http://m.example/v#p2"/>
    </rdf:Bag></rdf:li>
    <rdf:li><rdf:Bag/></rdf:li>
  </rdf:Seq></rdf:li>
</rdf:Bag></rdf:li></rdf:Seq>
</RDF>
