import { existsSync, readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";

/** Debian keeps servers off an ordinary user's PATH. */
function serverFolders(): string[] {
  const postgres = "/usr/lib/postgresql";
  const versions = existsSync(postgres) ? readdirSync(postgres) : [];
  return ["/usr/sbin", "/sbin", ...versions.map((version) => join(postgres, version, "bin"))];
}

/** The full path of an outside program, if it is installed. */
export function findProgram(name: string): string | undefined {
  const folders = [...(Deno.env.get("PATH") ?? "").split(delimiter), ...serverFolders()];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** The folder of public DICOM files that GANTRY_CORPUS names, if there is one. */
export function corpusFolder(): string | undefined {
  const folder = Deno.env.get("GANTRY_CORPUS");
  return folder && existsSync(folder) ? resolve(folder) : undefined;
}

/** What a test may need that is not a program. */
const FACILITIES: Record<string, (name: string) => unknown> = {
  "corpus": corpusFolder,
  "linux": () => Deno.build.os === "linux",
  // A network of its own, in which "every address" is still only loopback.
  "own network": () =>
    findProgram("unshare") && findProgram("ip") &&
    new Deno.Command("unshare", { args: ["-rn", findProgram("ip")!, "link", "set", "lo", "up"] }).outputSync()
      .success,
  // A file system that can be filled, in a namespace of its own.
  "small disk": () =>
    findProgram("unshare") &&
    new Deno.Command("unshare", { args: ["-rm", "mount", "-t", "tmpfs", "tmpfs", tmpdir()] }).outputSync()
      .success,
};

/**
 * A `Deno.test` that is skipped, with what is missing in its name, unless all the named programs and
 * facilities are there. With GANTRY_REQUIRE_PEERS set, it fails instead. With GANTRY_WITHOUT_CORPUS set,
 * a test of the corpus, which is not in the repository, is left out.
 */
export function needs(
  ...peers: string[]
): (name: string, fn: (t: Deno.TestContext) => void | Promise<void>) => void {
  const missing = peers.filter((peer) => !(FACILITIES[peer] ?? findProgram)(peer)).join(", ");
  return (name, fn) => {
    if (peers.includes("corpus") && Deno.env.get("GANTRY_WITHOUT_CORPUS")) return;
    if (!missing) return Deno.test(name, fn);
    Deno.test(`${name} (needs ${missing})`, { ignore: !Deno.env.get("GANTRY_REQUIRE_PEERS") }, () => {
      throw new Error(`Cannot skip this test: GANTRY_REQUIRE_PEERS is set, and ${missing} is missing`);
    });
  };
}
