// What a collector would see, by the decoder that protobuf.js generates from the official .proto files.
import { gunzipSync } from "node:zlib";
import { generated } from "./generated_decoder.ts";

export const { ExportLogsServiceRequest, ExportLogsServiceResponse } =
  generated.opentelemetry.proto.collector.logs.v1;

export function plain(message) {
  return ExportLogsServiceRequest.toObject(message, { longs: String, bytes: String });
}

export const recordsOf = (request) => request.resourceLogs[0].scopeLogs[0].logRecords;
export const indexesOf = (request) =>
  recordsOf(request).map(({ attributes }) => Number(attributes[0].value.intValue));

/** A loopback OTLP/HTTP server. Each of `replies` answers one request, and the later ones succeed. */
export function httpCollector(replies = []) {
  const requests = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { headers, url } = request;
    let body = await request.bytes();
    if (headers.get("content-encoding") === "gzip") body = gunzipSync(body);
    const json = headers.get("content-type") === "application/json" &&
      JSON.parse(new TextDecoder().decode(body));
    const message = json ? ExportLogsServiceRequest.fromObject(json) : ExportLogsServiceRequest.decode(body);
    requests.push({ ...plain(message), json, headers: new Headers(headers), url, at: performance.now() });
    return await replies.shift() ?? new Response();
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    requests,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
