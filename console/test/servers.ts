// `qel serve` processes, and a browser.

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

export const REPOSITORY = join(import.meta.dirname, "../..");
const QEL = process.env.QEL ?? join(REPOSITORY, "target/debug/qel");

export interface Server {
  /** What it announced, such as `http` and `listen`. */
  facts: Record<string, string>;
  crash: () => Promise<void>;
}

/** A temporary folder, and the servers that run in it. */
export class Sandbox {
  private readonly folder = mkdtempSync(join(tmpdir(), "qel-console-"));
  private readonly children: ChildProcess[] = [];

  write(name: string, text: string): string {
    writeFileSync(join(this.folder, name), text);
    return name;
  }

  async serve(args: string[], env: Record<string, string> = {}): Promise<Server> {
    const state = `state-${this.children.length}`;
    const child = spawn(QEL, ["serve", "--log", "error", "--state", state, ...args], {
      cwd: this.folder,
      env: { ...process.env, ...env },
      stdio: ["ignore", "pipe", "inherit"],
    });
    this.children.push(child);
    const facts: Record<string, string> = {};
    for await (const line of createInterface(child.stdout)) {
      const [key = "", value = ""] = line.split(" ");
      if (key === "ready") return { facts, crash: () => kill(child) };
      facts[key] = value;
    }
    throw new Error(`qel serve ${args.join(" ")} ended before it was ready`);
  }

  async close(): Promise<void> {
    await Promise.all(this.children.map(kill));
    rmSync(this.folder, { recursive: true });
  }
}

async function kill(child: ChildProcess): Promise<void> {
  if (child.kill("SIGKILL")) await once(child, "exit");
}

export function launchBrowser() {
  const candidates = (process.env.PATH ?? "").split(delimiter).map((dir) => join(dir, "chromium"));
  const executablePath = candidates.find(existsSync);
  if (!executablePath) throw new Error("there is no `chromium` on PATH");
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];
  return chromium.launch({ executablePath, args });
}
