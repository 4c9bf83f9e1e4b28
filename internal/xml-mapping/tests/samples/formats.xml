<records>
  <record xmlns="http://www.openarchives.org/OAI/2.0/">
    <header><identifier>oai:example.org:1</identifier></header>
    <metadata>
      <o:dc xmlns:o="http://www.openarchives.org/OAI/2.0/oai_dc/" xmlns="http://purl.org/dc/elements/1.1/">
        <title xml:lang="en">Logic</title>
        <creator>Logic Group</creator>
      </o:dc>
    </metadata>
  </record>
  <lom xmlns="http://ltsc.ieee.org/xsd/LOM">
    <general>
      <identifier><catalog>URI</catalog><entry>urn:example:ieee</entry></identifier>
      <title><string language="de">Logik</string></title>
    </general>
    <lifeCycle>
      <contribute>
        <role><source>LOMv1.0</source><value>author</value></role>
        <entity>BEGIN:VCARD&#13;&#10;FN:Logik-Gruppe&#13;&#10;END:VCARD</entity>
      </contribute>
    </lifeCycle>
  </lom>
  <lom xmlns="http://www.imsglobal.org/xsd/imsmd_v1p2">
    <general><title><langstring xml:lang="x-none">Logica</langstring></title></general>
    <lifecycle>
      <contribute>
        <role><value><langstring xml:lang="x-none">Editor</langstring></value></role>
        <centity><vcard>BEGIN:VCARD&#10;FN:Logicagroep&#10;END:VCARD</vcard></centity>
      </contribute>
    </lifecycle>
    <technical><location>http://example.org/ims</location></technical>
  </lom>
  <resource xmlns="http://datacite.org/schema/kernel-4">
    <identifier identifierType="DOI">10.5072/logic</identifier>
    <titles><title>Proofs</title></titles>
    <resourceType resourceTypeGeneral="Dataset"/>
  </resource>
</records>
