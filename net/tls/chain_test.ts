import assert from "node:assert/strict";
import { needs } from "#testing";
import { certificates, showIdentity, tlsListener } from "#testing/tls";
import { connect, listen } from "../mod.ts";

needs("openssl")("a client takes every genuine chain, and no forged or copied one", async () => {
  const { ca, genuine, forged } = certificates();
  for (const [identities, expected] of [[genuine, "accepted"], [forged, "TLS_FAILED"]]) {
    for (const [name, identity] of Object.entries(identities)) {
      await using server = tlsListener(identity, "redis");
      const outcome = await connect({ port: server.port, tls: { ca, serverName: "localhost" } })
        .then((connection) => (connection.close(), "accepted"), (error) => error.code);
      assert.equal(outcome, expected, name);
    }
  }
});

needs("openssl")("a server takes every genuine client, and outlives each forged one", async () => {
  const { ca, genuine, forged } = certificates();
  const sound = genuine["signed by the authority"];
  const junk = "-----BEGIN CERTIFICATE-----\nAAECAwQF\n-----END CERTIFICATE-----\n";
  const { key, cert } = forged["signed by a namesake"];
  const junky = {
    "junk alone": { key, cert: junk },
    "followed by junk": { key, cert: cert + junk },
    "version 1, followed by junk": { ...forged["version 1"], cert: forged["version 1"].cert + junk },
  };
  let verdict;
  const options = { port: 0, tls: { ...sound, ca }, onError: (error) => verdict.resolve(error.code) };
  await using server = await listen(options, () => verdict.resolve("accepted"));
  async function outcomeOf(identity) {
    verdict = Promise.withResolvers();
    using connection = await connect(server.address);
    await showIdentity(connection, identity);
    return await verdict.promise;
  }
  for (const [name, identity] of Object.entries({ ...forged, ...junky })) {
    assert.equal(await outcomeOf(identity), "TLS_FAILED", name);
  }
  assert.notEqual(await outcomeOf({ ...sound, cert: sound.cert + junk }), "accepted");
  for (const [name, identity] of Object.entries(genuine)) {
    // An authority's own certificate is no client's.
    if (name !== "trusted itself") assert.equal(await outcomeOf(identity), "accepted", name);
  }
});
