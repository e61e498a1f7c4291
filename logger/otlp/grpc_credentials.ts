import type { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { type ChannelCredentials, credentials } from "npm:@grpc/grpc-js@^1.14.5";
import { messageOf } from "../errors.ts";
import { invalid } from "../options.ts";
import { serverCheck } from "./grpc_server_check.ts";

/** From the files that OpenTelemetry's variables name. Its own credentials take no check of the server. */
export function tlsCredentials(action: string): ChannelCredentials {
  function read(...variables: string[]): Buffer | undefined {
    for (const variable of variables) {
      const path = Deno.env.get(variable)?.trim();
      try {
        if (path) return readFileSync(path);
      } catch (error) {
        throw invalid(action, `the file in ${variable} cannot be read: ${messageOf(error)}`);
      }
    }
  }
  const named = (name: string) => read(`OTEL_EXPORTER_OTLP_LOGS_${name}`, `OTEL_EXPORTER_OTLP_${name}`);
  const ca = named("CERTIFICATE") ?? read("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH");
  const [key, cert] = [named("CLIENT_KEY"), named("CLIENT_CERTIFICATE")];
  if (!key !== !cert) {
    throw invalid(action, "set both OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and _CLIENT_KEY, or neither");
  }
  return credentials.createSsl(ca, key, cert, { checkServerIdentity: serverCheck(ca?.toString()) });
}
