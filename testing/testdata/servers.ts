// Throwaway servers on loopback, each with its own folder and port, for root and ordinary users alike.
import { join } from "node:path";
import { freePort, startProcess, tempDir, type TestProcess } from "#testing";

export interface Server extends AsyncDisposable {
  url: string;
  port: number;
  folder: string;
  stop(): Promise<void>;
  start(): Promise<void>;
}

export const PASSWORD = "p@ss w/rd:#?'";
const IN_URL = encodeURIComponent(PASSWORD);

export async function runToEnd(command: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const process = startProcess(command, options);
  if (!(await process.status).success) throw new Error(`${command[0]} failed:\n${process.output}`);
  return process.stdout;
}

export interface Recipe {
  prepare?(folder: string): Promise<unknown>;
  command(place: { folder: string; port: number }): string[];
  env?: Record<string, string>;
  url(port: number): string;
  ready: RegExp;
  stopSignal: Deno.Signal;
  user?: { uid: number; gid: number };
  /** Removes what the server leaves outside its folder. */
  cleanUp?(): void;
}

export async function startServer(recipe: Recipe): Promise<Server> {
  const dir = tempDir();
  let process: TestProcess | undefined;
  const server: Server = {
    url: "",
    port: 0,
    folder: dir.path,
    async start() {
      const env = { LC_ALL: "C", ...recipe.env };
      process = startProcess(recipe.command(server), { ...recipe.user, cwd: dir.path, env });
      await process.waitFor(recipe.ready);
    },
    stop: async () => void await process?.kill(recipe.stopSignal),
    async [Symbol.asyncDispose]() {
      await server.stop();
      recipe.cleanUp?.();
      dir[Symbol.dispose]();
    },
  };
  try {
    if (recipe.user) Deno.chownSync(dir.path, recipe.user.uid, recipe.user.gid);
    await recipe.prepare?.(dir.path);
    server.port = freePort();
    server.url = recipe.url(server.port);
    await server.start();
    return server;
  } catch (error) {
    await server[Symbol.asyncDispose]();
    throw error;
  }
}

/** Writes ca.pem, and a server.pem and server.key that it has signed for the name localhost alone. */
async function certify(cwd: string, user?: Recipe["user"]): Promise<void> {
  const request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  await runToEnd(`${request} -subj /CN=authority -keyout ca.key -out ca.pem`.split(" "), { cwd, ...user });
  const leaf =
    "-CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:false";
  await runToEnd(`${request} ${leaf} -subj /CN=localhost -keyout server.key -out server.pem`.split(" "), {
    cwd,
    ...user,
  });
}

export const POSTGRES = ["initdb", "postgres"];

export function startPostgres({ tls = false, durable = false } = {}): Promise<Server> {
  // PostgreSQL refuses to run as root.
  const user = Deno.uid() === 0 ? { uid: 65534, gid: 65534 } : undefined;
  return startServer({
    user,
    async prepare(folder) {
      Deno.writeTextFileSync(join(folder, "password"), PASSWORD);
      if (user) Deno.chownSync(join(folder, "password"), user.uid, user.gid);
      const settings = "-D data -U gantry -A scram-sha-256 --pwfile password -E UTF8 --locale C --no-sync";
      await runToEnd(["initdb", ...settings.split(" ")], { ...user, cwd: folder });
      if (tls) await certify(folder, user);
    },
    command: ({ folder, port }) => [
      ...["postgres", "-D", "data", "-p", `${port}`, "-h", "127.0.0.1", "-k", folder],
      ...[`--fsync=${durable}`, "--deadlock_timeout=50ms", "--timezone=Asia/Seoul"],
      ...tls
        ? ["--ssl=on", `--ssl_cert_file=${folder}/server.pem`, `--ssl_key_file=${folder}/server.key`]
        : [],
    ],
    url: (port) => `postgres://gantry:${IN_URL}@127.0.0.1:${port}/postgres`,
    ready: /ready to accept connections/,
    stopSignal: "SIGINT",
  });
}

export const MARIADB = ["mariadb-install-db", "mariadbd"];

export function startMariadb({ tls = false } = {}): Promise<Server> {
  const common = (folder: string) => [
    ...["--no-defaults", `--datadir=${folder}/data`, `--tmpdir=${folder}`, "--innodb-log-file-size=8M"],
    ...["--innodb-flush-log-at-trx-commit=0", ...Deno.uid() === 0 ? ["--user=root"] : []],
  ];
  return startServer({
    async prepare(folder) {
      await runToEnd(["mariadb-install-db", ...common(folder), "--skip-test-db", "--skip-name-resolve"]);
      const setup = [
        "create database if not exists gantry character set utf8mb4;",
        `create user if not exists gantry identified by '${PASSWORD.replace("'", "''")}';`,
        "grant all on *.* to gantry;",
      ];
      Deno.writeTextFileSync(join(folder, "init.sql"), setup.join("\n"));
      if (tls) await certify(folder);
    },
    command: ({ folder, port }) => [
      ...["mariadbd", ...common(folder), `--port=${port}`, "--bind-address=127.0.0.1", "--skip-name-resolve"],
      ...[`--socket=${folder}/socket`, `--pid-file=${folder}/pid`, `--init-file=${folder}/init.sql`],
      ...["--default-time-zone=+09:00", "--character-set-server=utf8mb4"],
      ...tls ? [`--ssl-cert=${folder}/server.pem`, `--ssl-key=${folder}/server.key`] : [],
    ],
    url: (port) => `mysql://gantry:${IN_URL}@127.0.0.1:${port}/gantry`,
    ready: /ready for connections/,
    stopSignal: "SIGTERM",
  });
}

export function startRedis({ tls = false } = {}): Promise<Server> {
  return startServer({
    prepare: (folder) => tls ? certify(folder) : Promise.resolve(),
    command: ({ port }) => [
      ...["redis-server", "--bind", "127.0.0.1", "--save", "", "--requirepass", PASSWORD],
      ...(tls
        ? `--port 0 --tls-port ${port} --tls-cert-file server.pem --tls-key-file server.key --tls-auth-clients no`
        : `--port ${port}`).split(" "),
    ],
    url: (port) => tls ? `rediss://:${IN_URL}@localhost:${port}` : `redis://:${IN_URL}@127.0.0.1:${port}`,
    ready: /Ready to accept connections/,
    stopSignal: "SIGKILL",
  });
}
