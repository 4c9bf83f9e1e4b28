<records>

  <!-- Qualified Dublin Core -->
  <qualifieddc xmlns:t="http://purl.org/dc/terms/">
    <t:title>Tides</t:title><t:creator>Doe, Ana</t:creator><t:issued>2004</t:issued>
    <t:identifier>https://sea.example/tides/qdc</t:identifier>
  </qualifieddc>

  <!-- LOM, with plain text in place of string and value -->
  <lom>
    <general><title>Tides</title></general>
    <lifeCycle><contribute><role>Author</role><entity>Doe, Ana</entity><date>2004</date></contribute></lifeCycle>
    <technical><location>https://sea.example/tides/lom</location></technical>
  </lom>

  <!-- OpenAIRE -->
  <resource>
    <titles><title>Tides</title></titles>
    <creators><creator><creatorName>Doe, Ana</creatorName><givenName>Ana</givenName></creator></creators>
    <dates><date dateType="Issued">2004</date></dates>
    <description>On the sea</description><rights>open access</rights>
    <identifier identifierType="URL">https://sea.example/tides/openaire</identifier>
  </resource>

  <!-- MARC 21 -->
  <record xmlns="http://www.loc.gov/MARC21/slim">
    <leader>00000nam a2200000 c 4500</leader>
    <controlfield tag="008">960123s2004    gw                  eng  </controlfield>
    <datafield tag="020" ind1=" " ind2=" "><subfield code="a">0201537710 (pbk.)</subfield></datafield>
    <datafield tag="245" ind1="1" ind2="0"><subfield code="a">&#x98;&#x9C;Tides /</subfield></datafield>
    <datafield tag="650" ind1=" " ind2="0"><subfield code="a">Mare&#x301;es</subfield><subfield code="v">Maps.</subfield></datafield>
    <datafield tag="700" ind1="1" ind2=" "><subfield code="a">Doe, Ana,</subfield><subfield code="e">Author.</subfield></datafield>
    <datafield tag="856" ind1="4" ind2="0"><subfield code="u">https://sea.example/tides/marc</subfield></datafield>
  </record>

  <!-- UNIMARC, whose field 100 is no name -->
  <record xmlns="info:lc/xmlns/marcxchange-v2">
    <datafield tag="100"><subfield code="a">19960123d2004    m  y0frey50      ba</subfield></datafield>
    <datafield tag="200"><subfield code="a">Tides</subfield></datafield>
    <datafield tag="700"><subfield code="a">Doe</subfield><subfield code="b">Ana</subfield></datafield>
    <datafield tag="856"><subfield code="u">https://sea.example/tides/unimarc</subfield></datafield>
  </record>

  <!-- MODS -->
  <mods xmlns="http://www.loc.gov/mods/v3">
    <titleInfo><title>
      Tides
    </title></titleInfo>
    <name><namePart type="given">Ana</namePart><namePart type="family">Doe</namePart><role><roleTerm>aut</roleTerm></role></name>
    <name><namePart>Li, J.</namePart><role><roleTerm>advisor</roleTerm></role></name>
    <originInfo><dateIssued>2004</dateIssued></originInfo>
    <relatedItem type="host"><titleInfo><title>The sea</title></titleInfo></relatedItem>
    <location><url>https://sea.example/tides/mods</url></location>
  </mods>

  <!-- METS -->
  <mets xmlns:x="http://www.w3.org/1999/xlink">
    <dmdSec><mdWrap><xmlData><mods>
      <titleInfo><title>Tides</title></titleInfo><name><namePart>Doe, Ana</namePart></name>
      <originInfo><dateCreated>2004</dateCreated></originInfo>
    </mods></xmlData></mdWrap></dmdSec>
    <fileSec><fileGrp USE="ORIGINAL"><file><FLocat x:href="https://sea.example/tides/mets"/></file></fileGrp></fileSec>
  </mets>

  <!-- dim -->
  <dim>
    <field mdschema="dc" element="title" lang="en_US">Tides</field>
    <field mdschema="dc" element="contributor" qualifier="author">Doe, Ana</field>
    <field mdschema="dc" element="date" qualifier="issued">2004</field>
    <field mdschema="dc" element="date" qualifier="available">2020-01-01</field>
    <field mdschema="dc" element="identifier" qualifier="uri">https://sea.example/tides/dim</field>
  </dim>

  <!-- xoai -->
  <metadata xmlns="http://www.lyncode.com/xoai">
    <element name="dc">
      <element name="title"><element name="en_US"><field name="value">Tides</field></element></element>
      <element name="contributor"><element name="author"><element name="none">
        <field name="value">Doe, Ana</field><field name="confidence">600</field>
      </element></element></element>
      <element name="date"><element name="issued"><element name="none"><field name="value">2004</field></element></element></element>
      <element name="identifier"><element name="uri"><element name="none">
        <field name="value">https://sea.example/tides/xoai</field>
      </element></element></element>
    </element>
  </metadata>

  <!-- EDM -->
  <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:edm="http://www.europeana.eu/schemas/edm/"
      xmlns:ore="http://www.openarchives.org/ore/terms/" xmlns:t="http://purl.org/dc/terms/">
    <edm:ProvidedCHO rdf:about="https://sea.example/tides/edm">
      <t:title>Tides</t:title><t:creator>Doe, Ana</t:creator><t:created>2004</t:created>
    </edm:ProvidedCHO>
    <ore:Aggregation>
      <edm:aggregatedCHO rdf:resource="https://sea.example/tides/edm"/><edm:isShownAt rdf:resource="https://sea.example/tides/edm.html"/>
    </ore:Aggregation>
  </rdf:RDF>

  <!-- LIDO -->
  <lido>
    <objectPublishedID>https://sea.example/tides/lido</objectPublishedID>
    <descriptiveMetadata>
      <objectIdentificationWrap><titleWrap><titleSet><appellationValue>Tides</appellationValue></titleSet></titleWrap></objectIdentificationWrap>
      <eventWrap><eventSet><event>
        <eventType><term>Production</term></eventType><eventDate><displayDate>2004</displayDate></eventDate>
        <eventActor><actorInRole><actor><nameActorSet><appellationValue>Doe, Ana</appellationValue></nameActorSet></actor></actorInRole></eventActor>
      </event></eventSet></eventWrap>
    </descriptiveMetadata>
  </lido>

  <!-- EAD -->
  <ead>
    <eadheader><eadid url="https://sea.example/tides/ead">1</eadid></eadheader>
    <archdesc><did>
      <unittitle><emph>Tides</emph></unittitle><origination><persname>Doe, Ana</persname></origination><unitdate>2004</unitdate>
    </did></archdesc>
  </ead>

  <!-- JATS -->
  <article xmlns:x="http://www.w3.org/1999/xlink"><front><article-meta>
    <title-group><article-title>Tides</article-title></title-group>
    <contrib-group><contrib><name><surname>Doe</surname><given-names>Ana</given-names></name></contrib></contrib-group>
    <pub-date><year>2004</year></pub-date><self-uri x:href="https://sea.example/tides/jats"/>
  </article-meta></front></article>

  <!-- CERIF -->
  <Publication>
    <Title>Tides</Title><PublicationDate>2004</PublicationDate><URL>https://sea.example/tides/cerif</URL>
    <Authors><Author><DisplayName>Doe, Ana</DisplayName></Author></Authors>
  </Publication>

  <!-- Primo -->
  <record>
    <control><recordid>1</recordid></control>
    <display><title>Tides</title><creator>Doe, Ana</creator><creationdate>2004</creationdate></display>
    <links><linktorsrc>$$Uhttps://sea.example/tides/primo$$DRead it</linktorsrc></links>
  </record>

</records>
