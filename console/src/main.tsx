import { type ComponentChildren, render } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { hasToken, setToken } from "./api";
import { type Catalog, CatalogContext, loadCatalog } from "./catalog";
import { useLoad } from "./load";
import { Await } from "./results/messages";
import { ResourceProvider } from "./results/resource";
import { link, type Route, resume, useRoute, type View } from "./route";
import { counted } from "./terms";
import { Build } from "./views/build";
import { Edit } from "./views/edit";
import { SavedQueries } from "./views/saved";
import { Search } from "./views/search";
import { Sources } from "./views/sources";

const VIEWS: [View, string, (props: Pick<Route, "state">) => ComponentChildren][] = [
  ["search", "Search", Search],
  ["build", "Build", Build],
  ["edit", "Editor", Edit],
  ["saved", "Saved", SavedQueries],
  ["sources", "Sources", Sources],
];

function App() {
  const route = useRoute();
  const [attempt, setAttempt] = useState(0);
  const catalog = useLoad(attempt, loadCatalog);
  const [, title, Current = Search] = VIEWS.find(([view]) => view === route.view) ?? [];
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    document.title = `${title ?? "Search"} · qel`;
    if (route.visit > 0 && !main.current?.contains(document.activeElement)) main.current?.focus();
  }, [title, route.visit]);

  return (
    <>
      <Header current={route.view} catalog={catalog.value} />
      <main ref={main} tabIndex={-1}>
        {catalog.problem?.status === 401 ? (
          <TokenForm onGiven={() => setAttempt(attempt + 1)} />
        ) : (
          <Await loaded={catalog} doing="Asking the sources what they hold">
            {(value) => (
              <CatalogContext.Provider value={value}>
                <ResourceProvider key={route.visit}>
                  <Current state={route.state} />
                </ResourceProvider>
              </CatalogContext.Provider>
            )}
          </Await>
        )}
      </main>
      <footer>
        qel {catalog.value?.version} · <a href="sparql">SPARQL endpoint</a> ·{" "}
        <a href="openapi.json">HTTP API</a> · <a href="assets/licences.txt">Licences</a>
      </footer>
    </>
  );
}

function Header({ current, catalog }: { current: string; catalog: Catalog | undefined }) {
  return (
    <header>
      <a class="brand" href={link("search")}>
        <img src="assets/icon.svg" alt="" width="26" height="26" />
        qel
      </a>
      <nav aria-label="Views">
        {VIEWS.map(([view, title]) => (
          <a key={view} href={resume(view)} aria-current={view === current ? "page" : undefined}>
            {title}
          </a>
        ))}
      </nav>
      {catalog && <span class="quiet">{counted(catalog.sources.length, "source")}</span>}
    </header>
  );
}

function TokenForm({ onGiven }: { onGiven: () => void }) {
  const [token, setText] = useState("");
  const submit = (event: Event) => {
    event.preventDefault();
    setToken(token.trim());
    onGiven();
  };
  return (
    <form class="card token" onSubmit={submit}>
      <h1>This peer needs a token</h1>
      <p class="quiet">
        {hasToken() ? "That token was not accepted." : "It is kept until you close this tab."}
      </p>
      <div class="row">
        <input
          type="password"
          aria-label="Token"
          class="grow"
          required
          pattern=" *[!-~]+ *"
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <button type="submit" class="primary">
          Continue
        </button>
      </div>
    </form>
  );
}

document.body.replaceChildren();
render(<App />, document.body);
