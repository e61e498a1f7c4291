import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import type * as Mysql from "npm:mysql2@^3.27.0";
import { type Address, checkKeys, portOf, type Tls, tlsOf } from "../address.ts";
import { bare, type Driver, type ServerOptions } from "../driver.ts";
import { DbError, messageOf } from "../errors.ts";
import { loadDriver } from "../load_driver.ts";
import { serverCheck } from "../server_check.ts";
import { MysqlConnection, type Shared } from "./connection.ts";
import { fromMysql } from "./error_codes.ts";

/** Members of mysql2's connection that its types leave out. */
interface Internals {
  stream: Socket;
  startTLS(onSecure: (error?: Error) => void): void;
}

/** mysql2 takes no `checkServerIdentity`. It sends the credentials from the callback of `startTLS`. */
function checkBeforeLogin(client: Internals, host: string, { files, verifyName }: Tls): void {
  const check = serverCheck(files.ca, { verifyName });
  const startTls = client.startTLS.bind(client);
  client.startTLS = (onSecure) =>
    startTls((error) =>
      onSecure(error ?? check(host, (client.stream as TLSSocket).getPeerCertificate(true)))
    );
}

export async function mysqlDriver(address: Address, options: ServerOptions): Promise<Driver> {
  checkKeys(address, []);
  const mysql = await loadDriver<typeof Mysql>("mysql2");
  const { host = "localhost" } = address;
  const port = portOf(address, 3306);
  const isSocket = host.startsWith("/");
  const tls = isSocket ? undefined : await tlsOf(address);
  const config: Mysql.ConnectionOptions = {
    ...(isSocket ? { socketPath: host } : { host, port }),
    user: address.user,
    password: address.password,
    database: address.dbname,
    connectTimeout: options.connectTimeout,
    enableKeepAlive: true,
    keepAliveInitialDelay: 30_000,
    maxPreparedStatements: Math.max(options.statementCacheSize, 1),
    // For scripts. Whatever has values is prepared, and the server prepares only single statements.
    multipleStatements: true,
    flags: ["-LOCAL_FILES"],
    // Otherwise it generates code that holds the columns' names.
    disableEval: true,
    rowsAsArray: true,
    supportBigNumbers: true,
    jsonStrings: true,
    dateStrings: ["DATE"],
    timezone: "Z",
  };
  const shared: Shared = { mysql, cachesStatements: options.statementCacheSize > 0, open };

  async function openWith(tls: Tls | undefined): Promise<MysqlConnection> {
    const ssl = tls && { ...tls.files, rejectUnauthorized: tls.verifyChain };
    const client = mysql.createConnection({ ...config, ssl });
    const internals = client as unknown as Internals;
    const connection = new MysqlConnection(client, shared);
    try {
      if (tls?.verifyChain) checkBeforeLogin(internals, host, tls);
      await new Promise<void>((resolve, reject) =>
        client.connect((error) => error ? reject(error) : resolve())
      );
      // Dates are sent and read as UTC, so the session must think in it too.
      await connection.run(bare("set time_zone = '+00:00', autocommit = 1"));
      return connection;
    } catch (error) {
      internals.stream.destroy();
      throw error;
    }
  }

  async function open(): Promise<MysqlConnection> {
    try {
      return await openWith(tls).catch((error) => {
        if (tls?.optional && error.code === "HANDSHAKE_NO_SSL_SUPPORT") return openWith(undefined);
        throw error;
      });
    } catch (cause) {
      const { code, nativeCode } = fromMysql(cause);
      const denied = code === "ACCESS_DENIED" || cause instanceof Deno.errors.NotCapable;
      const message = `Cannot connect to MySQL at ${isSocket ? host : `${host}:${port}`}: ${
        messageOf(cause)
      }`;
      throw new DbError(denied ? "ACCESS_DENIED" : "CANNOT_CONNECT", message, { cause, nativeCode });
    }
  }

  return {
    dialect: "mysql",
    batches: false,
    connect: open,
    transaction: ({ isolation, readOnly }) => ({
      begin: [
        ...isolation ? [`set transaction isolation level ${isolation}`] : [],
        readOnly ? "start transaction read only" : "start transaction",
      ],
    }),
  };
}
