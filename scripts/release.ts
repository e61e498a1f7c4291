// `deno task release TAG [FLAGS]` publishes every package to JSR. The flags go to `deno publish`, which passes
// over a version that is there already, so a release that broke off can be run again.
import { join, posix } from "node:path";
import { BROWSER_FILES } from "../pacs/web/page/browser_files.ts";
import { VERSION } from "../pacs/web/version.ts";
import { copyWorkspace, PACKAGES, ROOT } from "./packages.ts";

function checkTag(tag = ""): void {
  const stated = [
    ...PACKAGES.map(({ folder, version }) => [posix.join(folder, "deno.json"), version]),
    ["pacs/web/version.ts", VERSION],
  ];
  const others = stated.filter(([, version]) => tag !== `v${version}`);
  if (others.length === 0) return;
  const found = others.map(([file, version]) => `${file} is at v${version}`).join(", ");
  throw new Error(`Cannot release "${tag}": ${found}`);
}

/** `deno publish` makes this check, but sees only the copy. */
async function checkCommitted(): Promise<void> {
  const git = new Deno.Command("git", { args: ["status", "--porcelain"], cwd: ROOT, stderr: "inherit" });
  const { success, stdout } = await git.output();
  if (success && stdout.length === 0) return;
  throw new Error("Cannot release what is not committed: commit it, or add --allow-dirty");
}

/** JSR refuses imports of text, although `deno publish --dry-run` takes them. */
function inlinePage(copy: string): void {
  const files = [...BROWSER_FILES].map((file) => `  ${JSON.stringify(file)},\n`).join("");
  Deno.writeTextFileSync(
    join(copy, "pacs/web/page/browser_files.ts"),
    `export const BROWSER_FILES: ReadonlyMap<string, string> = new Map([\n${files}]);\n`,
  );
  Deno.removeSync(join(copy, "pacs/web/page/browser"), { recursive: true });
}

/** The manual and the examples are in no package, so a README's links lead to the repository at the tag. */
function linkToRepository(copy: string, tag: string): void {
  const [server, repository] = ["GITHUB_SERVER_URL", "GITHUB_REPOSITORY"].map((name) => Deno.env.get(name));
  if (!server || !repository) return;
  for (const { folder } of PACKAGES) {
    const path = join(copy, folder, "README.md");
    const text = Deno.readTextFileSync(path).replace(/\]\((?!\w+:|#)([^)\s]+)\)/g, (_, target: string) => {
      const view = target.endsWith(".png") ? "raw" : "blob";
      return `](${server}/${repository}/${view}/${tag}/${posix.join(folder, target)})`;
    });
    Deno.writeTextFileSync(path, text);
  }
}

async function release([tag, ...flags]: string[]): Promise<void> {
  checkTag(tag);
  if (!flags.includes("--allow-dirty")) await checkCommitted();
  const copy = Deno.makeTempDirSync({ prefix: "gantry-release-" });
  try {
    copyWorkspace(copy);
    inlinePage(copy);
    linkToRepository(copy, tag);
    for (const { folder, name } of PACKAGES) {
      const publish = new Deno.Command(Deno.execPath(), {
        args: ["publish", ...flags],
        cwd: join(copy, folder),
      });
      if (!(await publish.spawn().status).success) throw new Error(`Cannot publish ${name}: see above`);
    }
  } finally {
    Deno.removeSync(copy, { recursive: true });
  }
}

try {
  await release(Deno.args);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  Deno.exit(1);
}
