import { isIP } from "node:net";
import type { PeerCertificate } from "node:tls";
import type * as Pg from "npm:@types/pg@^8.23.1";
import { type Address, checkKeys, portOf, type Tls, tlsOf } from "../address.ts";
import type { Driver, ServerOptions } from "../driver.ts";
import { DbError, inContext, messageOf, wholeNumber } from "../errors.ts";
import { loadDriver } from "../load_driver.ts";
import { serverCheck } from "../server_check.ts";
import { PostgresConnection, type Shared } from "./connection.ts";
import { isServerError } from "./error_codes.ts";

function tlsConfig({ verifyChain, verifyName, files }: Tls, host: string): Pg.ClientConfig["ssl"] {
  const check = serverCheck(files.ca, { verifyName });
  return {
    ...files,
    rejectUnauthorized: verifyChain,
    checkServerIdentity: (_: string, certificate: PeerCertificate) =>
      verifyChain ? check(host, certificate) : undefined,
  };
}

/** One of libpq's environment variables. pg reads the others itself. */
function variable(name: string): string | undefined {
  try {
    return Deno.env.get(name) || undefined;
  } catch (error) {
    throw inContext("Cannot connect to PostgreSQL", error, "ACCESS_DENIED");
  }
}

export async function postgresDriver(given: Address, options: ServerOptions): Promise<Driver> {
  checkKeys(given, ["application_name", "options", "connect_timeout", "channel_binding"]);

  const address: Address = {
    host: variable("PGHOST"),
    port: variable("PGPORT"),
    sslmode: variable("PGSSLMODE"),
    sslrootcert: variable("PGSSLROOTCERT"),
    ...given,
  };
  const pg = await loadDriver<typeof Pg>("pg");
  const { host = "localhost", connect_timeout: seconds } = address;
  const port = portOf(address, 5432);
  const tls = host.startsWith("/") ? undefined : await tlsOf(address);
  const config = {
    host,
    port,
    user: address.user,
    password: address.password,
    database: address.dbname,
    application_name: address.application_name,
    options: address.options,
    enableChannelBinding: address.channel_binding !== undefined && address.channel_binding !== "disable",
    connectionTimeoutMillis: seconds
      ? 1000 * wholeNumber("connect_timeout", Number(seconds))
      : options.connectTimeout,
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
  };
  const shared: Shared = { pg, cacheSize: options.statementCacheSize, schemaChanges: 0 };

  async function open(ssl: Pg.ClientConfig["ssl"]): Promise<PostgresConnection> {
    const client = new pg.Client({ ...config, ssl });
    const connection = new PostgresConnection(client, shared);
    try {
      await client.connect();
      return connection;
    } catch (error) {
      client.connection.stream.destroy();
      throw error;
    }
  }

  return {
    dialect: "postgres",
    batches: true,
    async connect() {
      try {
        return await open(tls ? tlsConfig(tls, host) : false).catch((error) => {
          if (tls?.optional && /does not support SSL/.test(messageOf(error))) return open(false);
          throw error;
        });
      } catch (cause) {
        const nativeCode = isServerError(cause) ? cause.code : undefined;
        const lacksPassword = /password must be a/i.test(messageOf(cause));
        const denied = lacksPassword || cause instanceof Deno.errors.NotCapable ||
          /^(28|42501)/.test(nativeCode ?? "");
        const place = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
        const problem = lacksPassword
          ? "the server wants a password, and neither the address nor PGPASSWORD has one"
          : messageOf(cause);
        const message = `Cannot connect to PostgreSQL at ${place}: ${problem}`;
        throw new DbError(denied ? "ACCESS_DENIED" : "CANNOT_CONNECT", message, { cause, nativeCode });
      }
    },
    transaction: ({ isolation, readOnly }) => ({
      begin: [`begin${isolation ? ` isolation level ${isolation}` : ""}${readOnly ? " read only" : ""}`],
    }),
  };
}
