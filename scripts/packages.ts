import { cpSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));

export interface Package {
  /** From the root of the workspace. */
  folder: string;
  name: string;
  version: string;
  /** The file of each entry point from the root of the workspace, by the name under which it is imported. */
  entries: Record<string, string>;
}

function read(folder: string): Package {
  const { name, version, exports } = JSON.parse(Deno.readTextFileSync(join(ROOT, folder, "deno.json")));
  const paths: Record<string, string> = typeof exports === "string" ? { ".": exports } : exports;
  const entries = Object.entries(paths).map(([key, path]) => [name + key.slice(1), join(folder, path)]);
  return { folder, name, version, entries: Object.fromEntries(entries) };
}

/** Each comes after those that it imports. */
export const PACKAGES: Package[] = ["thread", "logger", "net", "db", "pacs", "."].map(read);

/** Copies the packages, with their tests, as a workspace of its own. */
export function copyWorkspace(target: string): void {
  const modules = PACKAGES.map(({ folder }) => folder).filter((folder) => folder !== ".");
  for (const path of [...modules, "deno.json", "deno.lock", "mod.ts", "README.md", "LICENSE"]) {
    cpSync(join(ROOT, path), join(target, path), {
      recursive: true,
      filter: (source) => !["node_modules", "gantry-data"].includes(basename(source)),
    });
  }
}
