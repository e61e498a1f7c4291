import type { Database } from "@gantry/db";
import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import { applySchema, type Schema } from "../archive/index_database.ts";
import { openWithDatabase } from "../archive/open_archive.ts";
import { JobQueue } from "../workflow/job_queue.ts";
import { createJobTables } from "../workflow/job_table.ts";
import { WORKLIST_SCHEMA } from "../workflow/worklist/tables.ts";
import { ACCOUNTS_SCHEMA } from "./accounts/schema.ts";
import type { ChainKind } from "./audit_folder.ts";
import { type AuditTrail, openAuditTrail } from "./audit_trail.ts";
import { forwardingHook } from "./forwarding.ts";
import type { Settings } from "./settings.ts";

/** The tables that share the index's database with those of the images. */
export const SCHEMAS: Schema[] = [ACCOUNTS_SCHEMA, WORKLIST_SCHEMA];

export async function applySchemas(db: Database): Promise<void> {
  for (const schema of SCHEMAS) await applySchema(db, schema);
  await createJobTables(db);
}

/** The archive and all that is stored with it. Nothing in it listens or calls out. */
export interface Department extends AsyncDisposable {
  archive: Archive;
  db: Database;
  trail: AuditTrail;
  /** It takes jobs and handlers, and runs nothing before `startForwarding`. */
  queue: JobQueue;
}

/** For the server, and for a command that stores images, which the same rules apply to. */
export async function openDepartment(
  settings: Settings,
  { log, kind, callback = false }: { log: Logger; kind: ChainKind; callback?: boolean },
): Promise<Department> {
  await using stack = new AsyncDisposableStack();
  let queue!: JobQueue;
  const { archive, db } = await openWithDatabase(settings.data, {
    db: settings.db,
    storage: settings.storage,
    // With its users gone, an archive that needed a login would be served without one.
    irreplaceable: true,
    log,
    async hook(db) {
      await applySchemas(db);
      queue = await JobQueue.open(db, { log });
      return forwardingHook(queue, { ...settings, callback });
    },
  });
  stack.use(archive);
  const trail = stack.use(await openAuditTrail(settings, { kind, log }));
  const resources = stack.move();
  return { archive, db, trail, queue, [Symbol.asyncDispose]: () => resources.disposeAsync() };
}
