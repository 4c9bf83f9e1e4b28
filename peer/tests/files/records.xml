<?xml version="1.0" encoding="UTF-8"?>
<person id="x:z">
  <résumé>Zoë
Müller</résumé>
</person>
