import { denoArgs } from "#testing";
import { type Server, startServer } from "#testing/servers";

/** s3rver's only account. */
export const S3_ENVIRONMENT = { AWS_ACCESS_KEY_ID: "S3RVER", AWS_SECRET_ACCESS_KEY: "S3RVER" };

export interface S3Server extends Server {
  /** A value for `storage`: a prefix in the one bucket, by default a new one. */
  storage(prefix?: string): string;
}

/**
 * Starts an S3 server on loopback, and puts its credentials in the environment, which child processes inherit.
 * `url` is a value for `storage`.
 */
export async function startS3(): Promise<S3Server> {
  for (const [name, value] of Object.entries(S3_ENVIRONMENT)) Deno.env.set(name, value);
  Deno.env.delete("AWS_SESSION_TOKEN");
  const address = (port: number, prefix: string) => `s3://gantry/${prefix}?endpoint=http://127.0.0.1:${port}`;
  const server = await startServer({
    command: ({ folder, port }) => denoArgs(new URL("./s3_server.ts", import.meta.url), [folder, `${port}`]),
    url: (port) => address(port, "archive"),
    ready: /S3 is ready/,
    stopSignal: "SIGKILL",
  });
  return Object.assign(server, {
    storage: (prefix: string = crypto.randomUUID()) => address(server.port, prefix),
  });
}
