import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Metadata, Server, ServerCredentials, status } from "npm:@grpc/grpc-js@^1.14.5";
import {
  ExportLogsServiceRequest,
  ExportLogsServiceResponse,
  indexesOf,
  plain,
} from "../testdata/collector.ts";
import { counts, loggerOn, logMany, range } from "../testdata/support.ts";
import { otlpGrpcWriter } from "./grpc.ts";

/** Logs three records to a loopback gRPC server, which answers with `replies` and then with success. */
async function exportThree(replies, options = {}) {
  const requests = [];
  const server = new Server();
  const method = {
    path: "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
    requestDeserialize: (bytes) => plain(ExportLogsServiceRequest.decode(bytes)),
    responseSerialize: (response) => Buffer.from(ExportLogsServiceResponse.encode(response).finish()),
  };
  server.addService({ method }, {
    method({ request, metadata }, respond) {
      requests.push({ ...request, metadata });
      const reply = replies.shift() ?? {};
      respond(reply.code ? reply : null, reply);
    },
  });
  const port = await new Promise((resolve, reject) => {
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) => {
      error ? reject(error) : resolve(port);
    });
  });
  const log = loggerOn(otlpGrpcWriter({ url: `http://127.0.0.1:${port}`, retryDelay: 1, ...options }));
  logMany(log, 3);
  await log.close();
  server.forceShutdown();
  return { requests, errors: log.errors, ...counts(log) };
}

Deno.test("a gRPC server gets the records, compressed and with the headers", async () => {
  const { requests, errors, written } = await exportThree([], { gzip: true, headers: { "x-key": "k" } });
  assert.deepEqual([errors, written, requests.map(indexesOf)], [[], 3, [range(3)]]);
  assert.deepEqual(requests[0].metadata.get("x-key"), ["k"]);
});

Deno.test("UNAVAILABLE is retried, and RESOURCE_EXHAUSTED only with a RetryInfo", async () => {
  const field = (number, bytes) => Buffer.concat([Buffer.of(number << 3 | 2, bytes.length), bytes]);
  const retryInfo = field(1, Buffer.of(2 << 3, 100));
  const any = Buffer.concat([
    field(1, Buffer.from("type.googleapis.com/google.rpc.RetryInfo")),
    field(2, retryInfo),
  ]);
  const metadata = new Metadata();
  metadata.set("grpc-status-details-bin", field(3, any));
  const retried = await exportThree([{ code: status.UNAVAILABLE }, {
    code: status.RESOURCE_EXHAUSTED,
    metadata,
  }]);
  assert.deepEqual([retried.requests.length, retried.written], [3, 3]);
  for (const code of [status.RESOURCE_EXHAUSTED, status.INVALID_ARGUMENT]) {
    const refused = await exportThree([{ code }]);
    assert.deepEqual([refused.requests.length, refused.dropped], [1, 3]);
  }
});

Deno.test("records that a gRPC server rejects are counted", async () => {
  const { written, dropped, errors } = await exportThree([
    { partialSuccess: { rejectedLogRecords: 1, errorMessage: "too old" } },
  ]);
  assert.deepEqual([written, dropped], [2, 1]);
  assert.match(errors[0].message, /too old/);
});
