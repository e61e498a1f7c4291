import assert from "node:assert/strict";
import * as logger from "@gantry/logger";

async function logTo(...writers) {
  const errors = [];
  const log = logger.createLogger({ writers, onError: (error) => errors.push(error) });
  log.info("line");
  await log.close();
  assert.deepEqual([errors, log.metrics().written], [[], writers.length]);
}

await {
  "the console, or memory": () => logTo(logger.consoleWriter(), logger.memoryWriter()),
  "a file": () => logTo(logger.fileWriter("logs/app.log")),
  async "rotation, keys, encrypted and audit logs"() {
    logger.saveKey(logger.generateKey(), "key");
    using key = logger.loadKey("key");
    await logTo(logger.encrypted(logger.rotatingFileWriter("app.log", { maxSize: 1000 }), key));
    await using audit = await logger.openAuditLog("audit.log", { key });
    await audit.append("done", {});
  },
  async "TCP, UDP, OTLP over HTTP"() {
    await using http = Deno.serve({ hostname: "127.0.0.1", port: 0 }, () => new Response());
    using tcp = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const received = tcp.accept().then((connection) => new Response(connection.readable).text());
    const udp = (await import("node:dgram")).createSocket("udp4");
    await new Promise((resolve) => udp.bind(0, "127.0.0.1", resolve));
    await logTo(
      logger.tcpWriter({ hostname: "127.0.0.1", port: tcp.addr.port }),
      logger.udpWriter({ hostname: "127.0.0.1", port: udp.address().port }),
      logger.otlpWriter({ url: `http://127.0.0.1:${http.addr.port}` }),
    );
    udp.close();
    assert.match(await received, /line/);
  },
  async "OTLP over gRPC"() {
    const { otlpGrpcWriter } = await import("@gantry/logger/otlp-grpc");
    await logTo(otlpGrpcWriter({ url: JSON.parse(Deno.args[1]).grpc, retries: 0 }));
  },
  "`asyncWriter`, beside what its writer needs": () => logTo(logger.asyncWriter(logger.consoleWriter())),
}[Deno.args[0]]();
