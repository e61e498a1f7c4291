import { readAuditTrail } from "../server/audit_reader.ts";

/** The entries of a data folder's audit log, flattened. */
export const auditOf = (data) =>
  Array.fromAsync(readAuditTrail({ data }), ({ event, fields }) => ({ event, ...fields }));
