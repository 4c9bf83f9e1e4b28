// What the editor knows about each language. The server does all the parsing.

export interface Language {
  title: string;
  keywords: string[];
  /** The start of a comment that runs to the end of the line. */
  comment?: string;
  /** Whether a bare word is a variable. */
  bareVariables?: boolean;
  placeholder: string;
}

const words = (text: string) => text.split(" ");

const LANGUAGES: Record<string, Language> = {
  qel: {
    title: "QEL",
    keywords: words(
      "@prefix @base PREFIX BASE not as order by asc desc limit offset count distinct sum avg min max true false",
    ),
    comment: "#",
    bareVariables: true,
    placeholder: "?(Thing, Title) :- dc:title(Thing, Title) .",
  },
  sparql: {
    title: "SPARQL",
    keywords: words(
      "PREFIX BASE SELECT CONSTRUCT DESCRIBE ASK DISTINCT REDUCED FROM NAMED WHERE OPTIONAL UNION MINUS GRAPH SERVICE SILENT FILTER BIND VALUES UNDEF AS NOT IN EXISTS GROUP BY HAVING ORDER ASC DESC LIMIT OFFSET COUNT SUM AVG MIN MAX SAMPLE GROUP_CONCAT BOUND REGEX CONTAINS STR LANG a true false",
    ),
    comment: "#",
    placeholder: "SELECT * WHERE { ?thing ?property ?value } LIMIT 100",
  },
  rdql: {
    title: "RDQL",
    keywords: words("SELECT SOURCE FROM WHERE AND USING FOR EQ NE true false"),
    comment: "//",
    placeholder: "SELECT ?thing, ?value WHERE (?thing, ?property, ?value)",
  },
  rql: {
    title: "RQL",
    keywords: words("select from where and or not like in union using namespace"),
    bareVariables: true,
    placeholder: "select X, Y from {X} @P {Y}",
  },
  erql: {
    title: "eRQL",
    keywords: words("AND OR NOT res case"),
    placeholder: 'logic AND "semantic web"',
  },
  triple: {
    title: "TRIPLE",
    keywords: words("FORALL EXISTS AND OR NOT"),
    comment: "//",
    bareVariables: true,
    placeholder: "FORALL X, P, Y <- X[P -> Y].",
  },
  "qel-xml": { title: "QEL in RDF/XML", keywords: [], placeholder: "<rdf:RDF …>" },
};

export function languageOf(name: string): Language {
  const known = Object.hasOwn(LANGUAGES, name) ? LANGUAGES[name] : undefined;
  return known ?? { title: name, keywords: [], placeholder: "" };
}
