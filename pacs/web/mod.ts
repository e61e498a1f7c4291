/**
 * The archive over HTTP: DICOMweb, the API and the page, as a handler for `Deno.serve`.
 *
 * @module
 */
export { createHandler, type Handler } from "./handler.ts";
export type { HandlerOptions } from "./options.ts";
export type { Identity, Role } from "./roles.ts";
export type { Actor, Audit, AuditEntry } from "../workflow/audit.ts";
