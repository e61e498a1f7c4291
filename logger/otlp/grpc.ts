/**
 * OTLP over gRPC. It is a subpath of its own because it loads the OpenTelemetry and gRPC packages from npm.
 *
 * @module
 */
import {
  convertLegacyOtlpGrpcOptions,
  createEmptyMetadata,
  createOtlpGrpcExportDelegate,
} from "npm:@opentelemetry/otlp-grpc-exporter-base@0.302.0";
import { messageOf } from "../errors.ts";
import { checkOptions, invalid } from "../options.ts";
import type { Writer } from "../writer.ts";
import { Exporter, OTLP_RULES, type OtlpOptions, otlpSettings, type Outcome } from "./exporter.ts";
import { tlsCredentials } from "./grpc_credentials.ts";
import { Decoded, decodeResponse, encodeRequest } from "./protobuf.ts";
import type { ExportRequest } from "./request.ts";

type Compression = Parameters<typeof convertLegacyOtlpGrpcOptions>[0]["compression"];

/** OTLP/gRPC, "Failures": CANCELLED, DEADLINE_EXCEEDED, ABORTED, OUT_OF_RANGE, UNAVAILABLE and DATA_LOSS. */
const TRANSIENT = [1, 4, 10, 11, 14, 15];
/** Transient only if the server sends a RetryInfo with it. */
const RESOURCE_EXHAUSTED = 8;

interface ServiceError {
  code?: number;
  metadata?: { get(key: string): unknown[] };
}

/** The delay of a google.rpc.RetryInfo among the details of the google.rpc.Status. */
function retryInfo({ metadata }: ServiceError): number | undefined {
  const [status] = metadata?.get("grpc-status-details-bin") ?? [];
  if (!(status instanceof Uint8Array)) return undefined;
  const detail = new Decoded(status).messages(3).find((any) => any.text(1).endsWith("/google.rpc.RetryInfo"));
  if (!detail) return undefined;
  const duration = detail.messages(2).at(0)?.messages(1).at(0);
  return duration ? duration.integer(1) * 1000 + duration.integer(2) / 1e6 : 0;
}

function outcomeOf(error: ServiceError): Outcome {
  const retryAfter = retryInfo(error);
  const transient = TRANSIENT.includes(error.code!) ||
    error.code === RESOURCE_EXHAUSTED && retryAfter !== undefined;
  const reason = messageOf(error);
  return transient
    ? { kind: "transient", reason, retryAfter: retryAfter || undefined }
    : { kind: "refused", reason };
}

/**
 * Exports records to an OpenTelemetry collector over OTLP/gRPC, in batches and with the protocol's retries.
 * Certificates come from OpenTelemetry's environment variables, such as `OTEL_EXPORTER_OTLP_CERTIFICATE`.
 */
export function otlpGrpcWriter(options: OtlpOptions): Writer {
  const action = "create an OTLP writer";
  checkOptions(action, options, OTLP_RULES);
  const settings = otlpSettings(action, options);
  const metadata = createEmptyMetadata();
  for (const [name, value] of Object.entries(settings.headers)) {
    try {
      metadata.set(name, value);
    } catch {
      throw invalid(action, `the header ${JSON.stringify(name)} has a character that gRPC does not allow`);
    }
  }
  const compression = (settings.gzip ? "gzip" : "none") as Compression;
  const credentials = settings.url.protocol === "https:" ? tlsCredentials(action) : undefined;
  const url = settings.url.origin;
  const config = { url, metadata, compression, credentials, timeoutMillis: settings.timeout };

  // OpenTelemetry's ready-made log exporter neither retries nor tells of rejected records, so this uses the
  // layer below it. One request is under way at a time, so the last response is that request's.
  let response = { rejected: 0, reason: "" };
  const delegate = createOtlpGrpcExportDelegate<ExportRequest, object>(
    convertLegacyOtlpGrpcOptions(config, "LOGS"),
    {
      serializeRequest: encodeRequest,
      deserializeResponse(bytes) {
        response = decodeResponse(bytes);
        return {};
      },
    },
    "otlp_grpc_log_exporter",
    { name: "log", countItems: (request) => request.resourceLogs[0].scopeLogs[0].logRecords.length },
    undefined,
    "LogsExportService",
    "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
  );

  function send(request: ExportRequest): Promise<Outcome> {
    response = { rejected: 0, reason: "" };
    return new Promise((resolve) => {
      delegate.export(request, ({ error }) => {
        resolve(error ? outcomeOf(error as ServiceError) : { kind: "accepted", ...response });
      });
    });
  }

  return new Exporter({ send, close: () => delegate.shutdown() }, settings);
}
