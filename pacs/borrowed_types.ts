// The other modules' types that this one's exports mention. `deno doc --lint` calls a type private unless the
// package exports it or marks it internal, and exporting these would repeat much of three modules.
import type * as db from "@gantry/db";
import type * as logger from "@gantry/logger";
import type * as net from "@gantry/net";

/** @internal */
export type Database = db.Database;
/** @internal */
export type Logger = logger.Logger;
/** @internal */
export type Level = logger.Level;
/** @internal */
export type Address = net.Address;
/** @internal */
export type ClientTlsOptions = net.ClientTlsOptions;
/** @internal */
export type ServerTlsOptions = net.ServerTlsOptions;
/** @internal */
export type TlsInfo = net.TlsInfo;
