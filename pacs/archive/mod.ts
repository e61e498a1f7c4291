/**
 * The archive: durable storage of instances, and their index. It knows no protocol.
 *
 * @module
 */
export { type Archive, type ArchiveStatistics, type CountOptions, type FindOptions } from "./archive.ts";
export { ArchiveError, type ArchiveErrorCode } from "./errors.ts";
export type { Change } from "./change_feed.ts";
export type { Conflict, ConflictOptions } from "./conflicts.ts";
export type { InstanceMetadata } from "./headers.ts";
export type { Receipt } from "./ingest.ts";
export { backupArchive, type BackupOptions, type BackupResult } from "./maintenance/backup.ts";
export type { CopyResult } from "./maintenance/copier.ts";
export { migrateArchive, type MigrateOptions, type MigrateResult } from "./maintenance/migrate.ts";
export { reindexArchive, type ReindexOptions, type ReindexResult } from "./maintenance/reindex.ts";
export type { Finding, MaintenanceOptions, Progress, TableOptions } from "./maintenance/task.ts";
export { verifyArchive, type VerifyOptions, type VerifyResult } from "./maintenance/verify.ts";
export { type ArchiveOptions, openArchive } from "./open_archive.ts";
export type { Level } from "./record.ts";
export type { StoredInstance } from "./stored_instance.ts";
