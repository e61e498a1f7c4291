import type { Database } from "@gantry/db";
import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import { applySchema, type Schema } from "../archive/index_database.ts";
import { openWithDatabase } from "../archive/open_archive.ts";
import type { ChainKind } from "./audit_folder.ts";
import { type AuditTrail, openAuditTrail } from "./audit_trail.ts";
import type { Settings } from "./settings.ts";

/** The tables that share the index's database with those of the images. */
export const SCHEMAS: Schema[] = [];

export async function applySchemas(db: Database): Promise<void> {
  for (const schema of SCHEMAS) await applySchema(db, schema);
}

/** The archive and all that is stored with it. Nothing in it listens or calls out. */
export interface Department extends AsyncDisposable {
  archive: Archive;
  db: Database;
  trail: AuditTrail;
}

/** For the server, and for a command that stores images, which the same rules apply to. */
export async function openDepartment(
  settings: Settings,
  { log, kind }: { log: Logger; kind: ChainKind },
): Promise<Department> {
  await using stack = new AsyncDisposableStack();
  const { archive, db } = await openWithDatabase(settings.data, {
    db: settings.db,
    storage: settings.storage,
    log,
    async hook(db) {
      await applySchemas(db);
      return undefined;
    },
  });
  stack.use(archive);
  const trail = stack.use(await openAuditTrail(settings, { kind, log }));
  const resources = stack.move();
  return { archive, db, trail, [Symbol.asyncDispose]: () => resources.disposeAsync() };
}
