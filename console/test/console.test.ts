// The console in a real browser, against real peers.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, type TestContext, test } from "node:test";
import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import { compile } from "../src/builder/compile";
import type { Thing } from "../src/builder/model";
import { launchBrowser, REPOSITORY, Sandbox, type Server } from "./servers";

const UNI = "http://example.org/terms#";
const DC = "http://purl.org/dc/elements/1.1/";
const MARKUP = `<img src=x onerror="alert(1)"><script>alert(2)</script> trap 100% \\`;
const TITLES = "?(Title) :- dc:title(_, Title) .";

const sandbox = new Sandbox();
let browser: Browser;
/** Has the courses, and a provider that has the books. */
let hub: Server;
/** Has awkward data. */
let lone: Server;

async function network() {
  const data = (name: string) => ["--data", join(REPOSITORY, "examples/data", name)];
  const listen = ["--hub", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "0"];
  const hub = await sandbox.serve([...listen, ...data("courses.ttl")]);
  const joining = ["--name", "library", "--join", hub.facts.listen ?? ""];
  return { hub, library: await sandbox.serve([...joining, ...data("books.rdf")]) };
}

before(async () => {
  const numbers = (property: string, count: number) =>
    Array.from({ length: count }, (_, n) => `<urn:n> <urn:${property}> ${n} .`).join("\n");
  const awkward = `<javascript:alert(3)> a <javascript:alert(4)> ; <${DC}title> ${JSON.stringify(MARKUP)} .`;
  const file = sandbox.write(
    "lone.ttl",
    [awkward, numbers("a", 1000), numbers("b", 100)].join("\n"),
  );
  [browser, { hub }, lone] = await Promise.all([
    launchBrowser(),
    network(),
    sandbox.serve(["--http", "0", "--data", file]),
  ]);
});

after(() => Promise.all([browser?.close(), sandbox.close()]));

/** Opens a page. The test fails on a script error, an alert or a breach of the security policy. */
async function open(t: TestContext, server: Server, hash = "", options?: BrowserContextOptions) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
  page.on(
    "console",
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`${server.facts.http}${hash}`);
  return page;
}

const editor = (query: string) => `#edit?${new URLSearchParams({ query, run: "1" })}`;
const button = (within: Page | Locator, name: string) =>
  within.getByRole("button", { name, exact: true });
const field = (within: Page | Locator, name: string) => within.getByLabel(name, { exact: true });
const status = (page: Page, text: string) => page.getByRole("status").getByText(text).waitFor();
const column = async (page: Page, n: number) =>
  (await page.locator(`tbody td:nth-child(${n})`).allTextContents()).sort();

test("a search and a resource need only the keyboard", async (t) => {
  const page = await open(t, hub);
  await page.locator("input[type=search]:focus").waitFor();
  await page.keyboard.type("prolog\n");
  await status(page, "Complete");
  const hit = button(page, "The Art of Prolog");
  for (let tabs = 0; (await hit.and(page.locator(":focus")).count()) === 0; tabs++) {
    assert.ok(tabs < 40, "Tab reaches the hit");
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
  const dialog = page.getByRole("dialog");
  await dialog.getByRole("region", { name: "library" }).getByText("1986").waitFor();
  await dialog.getByRole("region", { name: "courses" }).getByText("is textbook of").waitFor();
  await page.keyboard.press("Escape");
  await hit.and(page.locator(":focus")).waitFor();
});

test("every example finds rows, and no view is wider than a phone", async (t) => {
  const page = await open(t, hub, "", { viewport: { width: 360, height: 740 } });
  const fits = async () =>
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 360);
  const examples = page.getByRole("list", { name: "Examples" }).getByRole("link");
  await examples.nth(4).waitFor();
  await fits();
  for (const hash of await examples.evaluateAll((all) => all.map((a) => a.getAttribute("href")))) {
    await page.goto(`${hub.facts.http}#saved`);
    await page.getByRole("heading", { name: "Saved queries" }).waitFor();
    await page.goto(`${hub.facts.http}${hash}`);
    await page.locator("tbody td").first().waitFor();
    await fits();
  }
  await button(page, "Plan").click();
  await page.locator(".sent").first().waitFor();
  await fits();
  await page.getByRole("link", { name: "Sources" }).click();
  await page.getByRole("list", { name: "Peers" }).getByText("library").waitFor();
  await fits();
});

test("a query that is built by clicks joins two sources", async (t) => {
  const page = await open(t, hub, "#build");
  await field(page, "Class").selectOption(`${UNI}Course`);
  await field(page, "Add a property").selectOption(`${DC}title`);
  const title = page.getByRole("group", { name: "title" }).first();
  for (const word of ["LOGIC", "data"]) {
    await button(title, "+ Condition").click();
    await field(title, "Value").last().fill(word);
  }
  await field(title, "Combine").selectOption("or");
  await field(page, "Add a property").selectOption(`${UNI}textbook`);
  const book = page.getByRole("group", { name: "textbook" });
  await field(book, "Need").selectOption("optional");
  await button(book, "+ Its properties").click();
  await field(book, "Add a property").selectOption(`${DC}date`);
  await page.getByLabel("The query as a graph").getByText("maybe textbook").waitFor();
  await page.getByLabel("The query in QEL").getByText("withTextbook*").waitFor();

  await button(page, "Run").click();
  await status(page, "Complete");
  assert.deepEqual(await column(page, 2), ["Databases", "Logic", "Logic Programming"]);
  assert.deepEqual(await column(page, 4), ["", "1986", "1995"]);
  await page.getByRole("list", { name: "Sources" }).getByText("answered").nth(1).waitFor();
  await button(page, "Graph").click();
  await page.getByLabel("The answer as a graph").locator("text", { hasText: "1986" }).waitFor();
  await button(page, "Plan").click();
  await page.locator(".sent", { hasText: "library" }).getByText("dc:date").first().waitFor();
  await button(page, "Run and measure").click();
  await page.getByText("Answer: 3 rows").waitFor();
  await page.locator(".sent meter").first().waitFor();

  await field(book, "Need").first().selectOption("absent");
  await button(page, "Run").click();
  await status(page, "1 row");
  assert.deepEqual(await column(page, 2), ["Logic"]);
});

test("an empty answer names the property that no source has", async (t) => {
  const page = await open(t, lone, editor("?- dc:titel(Book, Title) ."));
  await page.getByText("did you mean `dc:title`?").waitFor();
});

test("whatever is built is a sound query", async () => {
  let seed = 1;
  const pick = <T>(...choices: T[]): T => {
    seed = (seed * 48_271) % 2_147_483_647;
    return choices[seed % choices.length] as T;
  };
  const some = <T>(least: number, make: () => T) =>
    Array.from({ length: least + pick(0, 0, 1, 2) }, make);
  const thing = (depth: number): Thing => ({
    type: pick("", `${UNI}Course`),
    links: some(0, () => ({
      need: pick("required", "optional", "absent"),
      properties: some(1, () =>
        pick(`${DC}title`, `${UNI}requires`, "urn:(not)", "urn:1", "urn:not"),
      ),
      conditions: some(0, () => ({
        test: pick("contains", "is", "isNot", "less", "more", "language"),
        value: pick("", "6", "Logic", MARKUP),
      })),
      any: pick(true, false),
      shown: pick(true, false),
      thing: depth > 0 && pick(true, false) ? thing(depth - 1) : undefined,
    })),
  });
  for (let round = 0; round < 100; round++) {
    const { text } = compile(thing(2), { dc: DC, qel: UNI });
    const response = await fetch(`${lone.facts.http}check`, { method: "POST", body: text });
    assert.equal(response.status, 200, `${text}\n${await response.text()}`);
  }
});

test("a source that fails is plain to see, in the download too", async (t) => {
  const { hub, library } = await network();
  const page = await open(t, hub, editor(TITLES));
  await status(page, "11 rows");
  await library.crash();
  await button(page, "Run").click();
  await status(page, "Partial");
  assert.match(await page.getByRole("alert").innerText(), /1 source did not answer.*library/s);
  assert.match(await page.locator(".chip.failed").innerText(), /library/);
  assert.equal((await column(page, 1)).length, 6);
  const downloading = page.waitForEvent("download");
  await field(page, "Download").selectOption("csv");
  const download = await downloading;
  assert.equal(download.suggestedFilename(), "partial-answer.csv");
  assert.match(readFileSync(await download.path(), "utf8"), /The Semantic Web/);
  await page.getByRole("link", { name: "Sources" }).click();
  await page.locator('[aria-label="Sources"] h2', { hasText: /library.*out of reach/ }).waitFor();
});

test("the editor completes names, and underlines a mistake in place", async (t) => {
  const page = await open(t, hub, "#edit");
  await field(page, "Query").click();
  await page.keyboard.insertText('?(C) :- "😀é" != C, textb');
  await page.keyboard.press("Control+Space");
  await page.getByRole("option", { name: "uni:textbook" }).click();
  await page.keyboard.insertText("(C, _), nope:x(C, _) .");
  await page.locator(".cm-lintRange-error", { hasText: /^nope:/ }).waitFor();
  for (const _ of ", nope:x(C, _) .") await page.keyboard.press("Backspace");
  await page.keyboard.insertText(".");
  await page.keyboard.press("Control+Enter");
  await status(page, "4 rows");
});

test("each language's completions run", async (t) => {
  const page = await open(t, hub, "#edit");
  for (const [lang, before, after] of [
    ["sparql", "SELECT * { ?c ", " ?b }"],
    ["rdql", "SELECT ?c WHERE (?c, ", ", ?b)"],
    ["rql", "select X, Y from {X} ", " {Y}"],
    ["triple", "FORALL X, Y <- X[", " -> Y]."],
    ["erql", "[", "]"],
  ] as const) {
    await page.goto(`${hub.facts.http}?${lang}#edit?lang=${lang}`);
    await field(page, "Query").click();
    await page.keyboard.insertText(`${before}textb`);
    await page.keyboard.press("Control+Space");
    await page.getByRole("option", { name: "uni:textbook" }).click();
    await page.keyboard.insertText(after);
    await button(page, "Run").click();
    await status(page, "4 rows");
  }
});

test("a template is saved, filled in and shared", async (t) => {
  const template = `?(T) :- dc:title(_, T), qel:ilike(T, "\${word}") .`;
  const page = await open(t, hub, editor(template));
  await button(page, "Save").click();
  await field(page, "Name").fill("By word");
  await page.keyboard.press("Enter");
  await status(page, "Saved as");
  await page.goto(`${hub.facts.http}?again#saved`);
  await page.getByRole("link", { name: "By word" }).click();
  await field(page, "word").fill('") . \\');
  await page.keyboard.press("Enter");
  await status(page, "0 rows");
  await field(page, "word").fill("art of");
  await button(page, "Share").click();
  const other = await open(t, hub, new URL(await field(page, "Link").inputValue()).hash);
  await status(other, "Complete");
  assert.deepEqual(await column(other, 1), ["The Art of Prolog"]);
});

test("markup and javascript: IRIs stay inert", async (t) => {
  const page = await open(t, lone, "#search?words=trap");
  const isInert = async () =>
    assert.equal(await page.locator('main :is(img, script), [href^="javascript:"]').count(), 0);
  await page.getByRole("heading", { name: MARKUP }).waitFor();
  await isInert();
  await button(page, "Graph").click();
  await page.locator("svg text", { hasText: "<img src=x" }).waitFor();
  await isInert();
  await button(page, "Table").click();
  await button(page, "javascript:alert(3)").first().click();
  await page.getByRole("dialog").getByText(MARKUP).waitFor();
  await isInert();

  const conditions = [{ test: "contains", value: MARKUP }];
  const links = [{ need: "required", properties: [`${DC}title`], conditions, shown: true }];
  const model = JSON.stringify({ type: "javascript:alert(4)", links });
  await page.goto(`${lone.facts.http}#build?${new URLSearchParams({ model, run: "1" })}`);
  await page.getByRole("columnheader", { name: "Title" }).waitFor();
  assert.deepEqual(await column(page, 2), [MARKUP]);
  await isInert();

  const policy = (await page.request.get(lone.facts.http ?? "")).headers()[
    "content-security-policy"
  ];
  assert.match(policy ?? "", /default-src 'none'; script-src 'self';/);
  assert.doesNotMatch(policy ?? "", /unsafe/);
});

test("100,000 rows scroll and sort, with few of them in the page", async (t) => {
  const page = await open(t, lone, editor("?(A, B) :- <urn:a>(N, A), <urn:b>(N, B) ."));
  await status(page, "Complete");
  assert.match(await page.getByRole("status").innerText(), /100,000 rows/);
  await button(page, "A").click();
  await page.locator('[aria-busy="false"] [aria-sort="ascending"]').waitFor();
  await page.getByRole("region", { name: "Rows" }).focus();
  await page.keyboard.press("End");
  await page.locator('[aria-rowindex="100001"] td:first-child', { hasText: "999" }).waitFor();
  assert.ok((await page.locator("tr").count()) < 100);
});

test("a server with a token asks for it", async (t) => {
  const args = ["--http", "0", "--token-env", "KEY", "--data", "lone.ttl"];
  const page = await open(t, await sandbox.serve(args, { KEY: "sesame" }), editor(TITLES));
  await field(page, "Token").fill("barley");
  await page.keyboard.press("Enter");
  await page.getByText("not accepted").waitFor();
  await field(page, "Token").fill("sesame");
  await page.keyboard.press("Enter");
  await status(page, "1 row");
});
