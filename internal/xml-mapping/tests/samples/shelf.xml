<?xml version="1.0" encoding="UTF-8"?>
<shelf xml:lang="de" room="Süd" in="de-AT" xmlns:s="urn:example:shop">
  <book isbn="3/1 é" next="é">
    <title> Künstliche <em>Intelligenz</em> </title>
    <title in="EN_gb">AI &amp; "more"</title>
    <title xml:lang="x-none">KI</title>
    <title> </title>
    <person><role> author </role><card>BEGIN:VCARD
      FN;CHARSET=UTF-8:A. Writer
      END:VCARD</card></person>
    <person><role>editor</role><card>An Office</card></person>
    <person><role>printer</role><card>A Press</card></person>
    <year>1995</year>
    <link>http://example.org/a%20b</link>
    <link>http://example.org/a b</link>
    <link>http://example.org/100%</link>
    <link>no link</link>
    <note> as is </note>
  </book>
  <s:leaflet key="é"><note/></s:leaflet>
  <leaflet key="another namespace"/>
  <book isbn="2" hidden="yes"/>
</shelf>
