/**
 * DICOM for Deno: files, pixels, networking, and an archive with its server. Each part is also a subpath
 * (`/data`, `/files`, `/pixels`, `/association`, `/dimse`, `/archive`, `/web`), so that reading a file loads no server.
 *
 * @module
 */
export * from "./archive/mod.ts";
export * from "./association/mod.ts";
export * from "./data/mod.ts";
export * from "./dimse/mod.ts";
export * from "./files/mod.ts";
export * from "./pixels/mod.ts";
export * from "./web/mod.ts";
export { archiveHandlers } from "./server/archive_handlers.ts";
export { ServerError } from "./server/checks.ts";
export type { StudyStableCallback } from "./server/forwarding.ts";
export type { ForwardRule, WebPeer } from "./server/forwarding_settings.ts";
export type { PeerSettings, PeerTls, Right } from "./server/peer_settings.ts";
export type { Settings } from "./server/settings.ts";
export { type ArchiveServer, type StartOptions, startServer } from "./server/start.ts";
export type { StableStudy } from "./workflow/stable_studies.ts";
export type { EntryStatus } from "./workflow/worklist/entry.ts";
export { WorklistError, type WorklistErrorCode } from "./workflow/worklist/errors.ts";
export type { PerformedStep, StepStatus } from "./workflow/worklist/progress.ts";
export type {
  ImportedEntry,
  Worklist,
  WorklistEntry,
  WorklistListOptions,
} from "./workflow/worklist/worklist.ts";
