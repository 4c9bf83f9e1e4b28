// Bundles the console into the `peer` package. With --check, only compares it with what is there.

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { build } from "esbuild";

const MAX_BYTES = 500_000;
const here = import.meta.dirname;
const assets = join(here, "../peer/assets");

const { outputFiles, metafile } = await build({
  absWorkingDir: here,
  entryPoints: {
    console: "src/main.tsx",
    styles: "src/styles/index.css",
    index: "src/index.html",
    icon: "src/icon.svg",
  },
  loader: { ".html": "copy", ".svg": "copy" },
  outdir: assets,
  chunkNames: "[name]",
  format: "esm",
  target: "es2023",
  bundle: true,
  splitting: true,
  minify: true,
  lineLimit: 500,
  metafile: true,
  write: false,
});

const files = new Map(outputFiles.map((file) => [basename(file.path), file.text]));
files.set("licences.txt", licences(Object.keys(metafile.inputs)));

mkdirSync(assets, { recursive: true });
const present = readdirSync(assets);
const faults = present.filter((name) => !files.has(name)).map((name) => `${name} is left over`);
for (const [name, text] of files) {
  const path = join(assets, name);
  if (Buffer.byteLength(text) > MAX_BYTES) faults.push(`${name} is past ${MAX_BYTES} bytes`);
  if (!process.argv.includes("--check")) writeFileSync(path, text);
  else if (!present.includes(name) || readFileSync(path, "utf8") !== text) {
    faults.push(`${name} is stale: run \`npm run build\` in console/`);
  }
}
for (const fault of faults) console.error(`peer/assets/${fault}`);
process.exitCode = faults.length > 0 ? 1 : 0;

/** The notices of the packages that `inputs` belong to. */
function licences(inputs: string[]): string {
  const names = inputs.flatMap((path) => /^node_modules\/((?:@.+?\/)?.+?)\//.exec(path)?.[1] ?? []);
  const notices = [...new Set(names)].sort().map((name) => {
    const folder = join(here, "node_modules", name);
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    if (!file) throw new Error(`${name} has no licence file`);
    return `== ${name} ==\n\n${readFileSync(join(folder, file), "utf8").trim()}\n`;
  });
  return ["The console includes these packages.\n", ...notices].join("\n");
}
