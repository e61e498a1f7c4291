// An archive's files are for their owner alone. One that another user made, as root does under a bare `sudo`, would
// be closed to the server.
import { dirname, join, resolve } from "node:path";
import { ELSEWHERE, IDENTITY } from "../archive/identity.ts";
import { schemeOf } from "../archive/open_blob_store.ts";
import { auditPaths } from "../server/audit_folder.ts";
import type { Settings } from "../server/settings.ts";

async function ownerOf(path: string): Promise<number | undefined> {
  return (await Deno.stat(path).catch(() => undefined))?.uid ?? undefined;
}

/** Who gets the files that we make in a folder, which a share or a container's mount may decide. */
async function ownerOfNewFiles(folder: string): Promise<number | undefined> {
  const path = await Deno.makeTempFile({ dir: folder, prefix: ".owner-" }).catch(() => undefined);
  if (!path) return undefined;
  return await ownerOf(path).finally(() => Deno.remove(path));
}

async function nameOf(uid: number): Promise<string> {
  const users = await Deno.readTextFile("/etc/passwd").catch(() => "");
  return new RegExp(`^([^:\\n]+):[^:\\n]*:${uid}:`, "m").exec(users)?.[1] ?? `'#${uid}'`;
}

/** Refuses to go on as another user than the archive's. A server may take a folder that holds no archive yet. */
export async function checkOwner(settings: Settings, { server = false } = {}): Promise<void> {
  const { data, storage } = settings;
  const paths = [
    ...["format", "index.db", ELSEWHERE].map((name) => join(data, name)),
    ...storage && !schemeOf(storage) ? [join(storage, IDENTITY)] : [],
    join(auditPaths(settings).folder, "server.log"),
  ];
  const found = await Promise.all(
    paths.map(async (path) => ({ path, folder: dirname(path), uid: await ownerOf(path) })),
  );
  if (!server && Deno.uid() === 0 && found.every(({ uid }) => uid === undefined)) {
    found.push({ path: data, folder: data, uid: await ownerOf(data) });
  }
  for (const { path, folder, uid } of found) {
    if (uid === undefined || uid === Deno.uid() || (await ownerOfNewFiles(folder) ?? uid) === uid) continue;
    const name = await nameOf(uid);
    throw new Error(
      `Cannot use the archive: ${
        resolve(path)
      } belongs to the user ${name}, and all its files must be one user's; ` +
        `run this with sudo -u ${name}, or change the owner with chown -R`,
    );
  }
}
