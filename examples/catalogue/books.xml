<?xml version="1.0" encoding="UTF-8"?>
<collection xmlns="http://www.loc.gov/MARC21/slim">
  <record>
    <leader>00000nam a2200000 a 4500</leader>
    <controlfield tag="001">1</controlfield>
    <datafield tag="020" ind1=" " ind2=" "><subfield code="a">0201537710 (hbk.)</subfield></datafield>
    <datafield tag="100" ind1="1" ind2=" "><subfield code="a">Abiteboul, Serge.</subfield></datafield>
    <datafield tag="245" ind1="1" ind2="0"><subfield code="a">Foundations of databases.</subfield></datafield>
    <datafield tag="264" ind1=" " ind2="1"><subfield code="c">1995.</subfield></datafield>
    <datafield tag="852" ind1=" " ind2=" "><subfield code="b">Main</subfield><subfield code="h">005.74 ABI</subfield></datafield>
  </record>
  <record>
    <leader>00000nam a2200000 a 4500</leader>
    <controlfield tag="001">2</controlfield>
    <datafield tag="020" ind1=" " ind2=" "><subfield code="a">0131038052</subfield></datafield>
    <datafield tag="100" ind1="1" ind2=" "><subfield code="a">Russell, Stuart.</subfield></datafield>
    <datafield tag="245" ind1="1" ind2="0">
      <subfield code="a">Artificial intelligence :</subfield><subfield code="b">a modern approach.</subfield>
    </datafield>
    <datafield tag="264" ind1=" " ind2="1"><subfield code="c">1995.</subfield></datafield>
    <datafield tag="852" ind1=" " ind2=" "><subfield code="b">Annex</subfield><subfield code="h">006.3 RUS</subfield></datafield>
  </record>
</collection>
