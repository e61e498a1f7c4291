import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { posix } from "node:path";
import { ROOT } from "./source_files.ts";

const PAGES = globSync(["README.md", "*/README.md", "docs/**/*.md"], { cwd: ROOT });
const prose = (page) => Deno.readTextFileSync(`${ROOT}/${page}`).replace(/^```[^]*?^```/gm, "");

const LINKS = PAGES.flatMap((page) =>
  [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    page,
    target: path ? posix.join(posix.dirname(page), path) : page,
    anchor,
  }))
);

const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );

Deno.test("every link of the manual leads to a file, and to a heading in it", () => {
  assert(LINKS.length > 100);
  assert.deepEqual(
    LINKS.filter(({ target, anchor }) =>
      !existsSync(`${ROOT}/${target}`) || (anchor && !anchorsOf(target).includes(anchor))
    ),
    [],
  );
});

Deno.test("every page of the manual is listed in a README", () => {
  const listed = LINKS.filter(({ page }) => page.endsWith("README.md")).map(({ target }) => target);
  assert.deepEqual(PAGES.filter((page) => page !== "README.md" && !listed.includes(page)), []);
});

Deno.test("every file and folder that the map of features names is there", () => {
  const table = prose("docs/architecture.md").split("## Where a feature is")[1].split("## ")[0];
  const rows = table.split("\n").filter((line) => line.startsWith("|"));
  const missing = rows.flatMap((row) => row.split("|")).flatMap((cell) => {
    let folder = "";
    // A bare name lies in the top folder of the path before it.
    return [...cell.matchAll(/`(.+?)`/g)].map(([, name]) => {
      if (!/\/./.test(name) && folder) return `${folder}/${name}`;
      folder = name.split("/")[0];
      return name;
    });
  }).filter((path) => !existsSync(`${ROOT}/pacs/${path}`));
  assert(rows.length > 10);
  assert.deepEqual(missing, []);
});
