<?xml version="1.0" encoding="UTF-8"?>
<shelf>
  <book isbn="0201537710">
    <title>Foundations of Databases</title>
    <person role="author"><name>Serge Abiteboul</name></person>
    <person role="publisher"><name>Addison-Wesley</name></person>
  </book>
</shelf>
