import { DbError, type Queryable, sql } from "@gantry/db";
import { concat } from "../data/bytes.ts";
import type { BlobStore } from "./blob_store.ts";
import { ArchiveError, isDamage } from "./errors.ts";

/** The version of the store's layout, which docs/storage.md describes. */
export const FORMAT = 1;
/** The file at the top of a store that says whose it is. */
export const IDENTITY = "identity";
/** In a data folder whose archive has its files elsewhere: the identity of that archive. */
export const ELSEWHERE = "elsewhere";

/** What ties a store to its index. */
export interface Identity {
  /** A UUID, which the index has in its table `archive`. */
  archive: string;
  /** The kind of database that holds the index. */
  index: "sqlite" | "postgres";
}

/** `undefined` if there is no such file. */
async function readText(blobs: BlobStore, key: string): Promise<string | undefined> {
  try {
    return new TextDecoder().decode(concat(await Array.fromAsync(blobs.read(key))));
  } catch (error) {
    if (!isDamage(error)) throw error;
  }
}

async function writeText(blobs: BlobStore, key: string, text: string): Promise<void> {
  // An earlier attempt may have been cut short.
  await blobs.remove(`${key}.part`);
  await using writer = await blobs.create(`${key}.part`);
  await writer.write(new TextEncoder().encode(`${text}\n`));
  await writer.commit(key);
}

/** Whether a `format` file says anything; it is empty if the first start was cut short. A newer one is refused. */
export function checkFormatText(text: string, place: string): boolean {
  // A power cut may leave a file with its length and without its data.
  text = text.replaceAll("\0", "");
  if (text.trim() === "" || Number(text) === FORMAT) return text.trim() !== "";
  const found = JSON.stringify(text.trim().slice(0, 20));
  throw new ArchiveError(
    "NEWER_FORMAT",
    `Cannot open the archive in ${place}: its format is ${found}, and this release reads ${FORMAT}; upgrade Gantry`,
  );
}

export async function checkStoreFormat(blobs: BlobStore, place: string): Promise<boolean> {
  return checkFormatText(await readText(blobs, "format") ?? "", place);
}

/** `undefined` if there is none. So it is, too, if a power cut tore the file before the index relied on it. */
export async function readIdentity(blobs: BlobStore, key = IDENTITY): Promise<Identity | undefined> {
  const text = await readText(blobs, key);
  try {
    const { archive, index } = JSON.parse(text ?? "");
    if (typeof archive === "string" && (index === "sqlite" || index === "postgres")) {
      return { archive, index };
    }
  } catch {
    return undefined;
  }
}

export async function writeIdentity(blobs: BlobStore, identity: Identity, key = IDENTITY): Promise<void> {
  await writeText(blobs, key, JSON.stringify({ archive: identity.archive, index: identity.index }));
}

/** Makes a store that of an archive. */
export async function markStore(blobs: BlobStore, identity: Identity): Promise<void> {
  if (!await checkStoreFormat(blobs, "the store")) await writeText(blobs, "format", `${FORMAT}`);
  await writeIdentity(blobs, identity);
}

/** The archive that an index is of. Until it is `bound`, that is only a proposal which no store may have yet. */
export async function readIndexIdentity(db: Queryable): Promise<{ uuid: string; bound: number } | undefined> {
  try {
    return (await db.query<{ uuid: string; bound: number }>(sql`select uuid, bound from archive`))[0];
  } catch (error) {
    // A reader cannot upgrade an index that was last written at step 1.
    if (!(error instanceof DbError && error.code === "NO_SUCH_TABLE")) throw error;
  }
}

/** Makes an index that of an archive. */
export async function markIndex(db: Queryable, archive: string): Promise<void> {
  await db.execute(sql`
    insert into archive (one, uuid, bound) values (1, ${archive}, 1)
    on conflict (one) do update set uuid = excluded.uuid, bound = 1`);
}
