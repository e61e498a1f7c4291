import type { Sql } from "@gantry/db";
import type { InstanceRecord } from "./record.ts";

/**
 * Work of a higher layer that commits together with each new instance's row, or not at all.
 * It does not run for the files from which a lost index is rebuilt.
 */
export interface IngestHook {
  /**
   * Runs after the rows of a group are inserted, in their transaction. A record may prove to be a resend, so each
   * statement selects `from instances where blob = ${record.blob}`, which only a new instance has.
   */
  statements(records: readonly InstanceRecord[]): Sql[];
  /** Told after the commit, of the records that were new. */
  committed?(records: readonly InstanceRecord[]): void;
}
