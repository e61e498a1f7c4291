// Real S3 servers on loopback, each with one bucket. Most tests use MinIO; those of the store itself use both.
import { rmSync } from "node:fs";
import { freePort } from "#testing";
import { type Recipe, type Server, startServer } from "#testing/servers";
import { S3Client } from "../archive/s3/client.ts";
import { parseS3Location } from "../archive/s3/location.ts";

export const MINIO = "minio";
export const SEAWEEDFS = "weed";
export const S3_CREDENTIALS = { accessKeyId: "gantry", secretAccessKey: "only/for+tests" };

export interface S3Server extends Server {
  /** A value for `storage`: a prefix in the one bucket, by default a new one. */
  storage(prefix?: string): string;
}

type Program = Pick<Recipe, "command" | "env" | "ready" | "cleanUp">;

function minio(): Program {
  return {
    command: ({ port }) => [MINIO, "server", `--address=127.0.0.1:${port}`, "--certs-dir=certs", "data"],
    env: {
      MINIO_ROOT_USER: S3_CREDENTIALS.accessKeyId,
      MINIO_ROOT_PASSWORD: S3_CREDENTIALS.secretAccessKey,
      // It would open a second port, and ask its maker's site for a newer version.
      MINIO_BROWSER: "off",
      MINIO_UPDATE: "off",
    },
    ready: /^API: /m,
  };
}

/** It takes its account from the AWS variables, and holds most writes back until it has run for 15 seconds. */
function seaweedfs(): Program {
  const parts = ["master", "volume", "filer", "s3"].map((name) => ({
    name,
    http: freePort(),
    grpc: freePort(),
  }));
  return {
    command: ({ port }) => [
      ...[SEAWEEDFS, "server", "-dir=.", "-ip=127.0.0.1", "-master.peers=none", "-master.telemetry=false"],
      ...["-master.volumeSizeLimitMB=512", "-volume.max=20", "-volume.minFreeSpace=100MiB"],
      ...["-s3", "-s3.port.iceberg=0", "-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"],
      ...parts.flatMap(({ name, http, grpc }) => [
        `-${name}.port=${name === "s3" ? port : http}`,
        `-${name}.port.grpc=${grpc}`,
      ]),
    ],
    ready: /Start Seaweed S3/,
    // No flag moves these.
    cleanUp() {
      for (const { name, grpc } of parts) rmSync(`/tmp/seaweedfs-${name}-grpc-${grpc}.sock`, { force: true });
    },
  };
}

/** Also puts the credentials in the environment, which child processes inherit. `url` is a value for `storage`. */
export async function startS3(program = MINIO): Promise<S3Server> {
  Deno.env.set("AWS_ACCESS_KEY_ID", S3_CREDENTIALS.accessKeyId);
  Deno.env.set("AWS_SECRET_ACCESS_KEY", S3_CREDENTIALS.secretAccessKey);
  Deno.env.delete("AWS_SESSION_TOKEN");
  const address = (port: number, prefix: string) => `s3://gantry/${prefix}?endpoint=http://127.0.0.1:${port}`;
  const server = await startServer({
    ...program === MINIO ? minio() : seaweedfs(),
    url: (port) => address(port, "archive"),
    stopSignal: "SIGKILL",
  });
  try {
    await new S3Client(parseS3Location(server.url)).send({ method: "PUT" });
  } catch (error) {
    await server[Symbol.asyncDispose]();
    throw error;
  }
  return Object.assign(server, {
    storage: (prefix: string = crypto.randomUUID()) => address(server.port, prefix),
  });
}
