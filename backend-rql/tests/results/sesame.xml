<?xml version='1.0' encoding='UTF-8'?>
<tableQueryResult>
	<header>
		<columnName>VAR0</columnName>
		<columnName>L1</columnName>
		<columnName>null</columnName>
		<columnName>null</columnName>
	</header>
	<tuple>
		<uri>http://m.example/v#a</uri>
		<literal>Atlas</literal>
		<null/>
		<null/>
	</tuple>
	<tuple>
		<uri>http://m.example/v#b</uri>
		<literal>ATLAS</literal>
		<null/>
		<null/>
	</tuple>
	<tuple>
		<uri>http://m.example/v#c</uri>
		<literal xml:lang='la'>Atlas</literal>
		<null/>
		<null/>
	</tuple>
	<tuple>
		<uri>http://m.example/v#d</uri>
		<literal datatype='http://www.w3.org/2001/XMLSchema#string'>Atlas</literal>
		<null/>
		<null/>
	</tuple>
	<tuple>
		<null/>
		<null/>
		<uri>http://m.example/v#a</uri>
		<literal datatype='http://www.w3.org/2001/XMLSchema#gYear'>1570</literal>
	</tuple>
</tableQueryResult>
