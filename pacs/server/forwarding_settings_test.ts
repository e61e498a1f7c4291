import assert from "node:assert/strict";
import { checkSettings, completeSettings } from "./settings.ts";

const check = (given) =>
  completeSettings(checkSettings({ peers: ["A=localhost:104"], ...given }, (key) => key));
const rule = (fields) => ({ forward: [{ to: "A", ...fields }] });
const web = (fields) => ({ webPeers: [{ name: "WEB", url: "https://pacs.example/rs", ...fields }] });

Deno.test("checked rules and web peers pass the check again unchanged", () => {
  const settings = check({
    forward: JSON.stringify([{ to: " WEB", from: "CT1", match: { Rows: 512, Modality: ["CT", "MR"] } }]),
    ...web({ headers: { "X-Key": "k" }, token: "t" }),
  });
  assert.deepEqual(settings.forward, [{
    to: "WEB",
    from: ["CT1"],
    match: { Rows: 512, Modality: ["CT", "MR"] },
  }]);
  assert.deepEqual(check(settings), settings);
});

Deno.test("a rule or web peer that cannot work is refused with the reason, and without its secrets", () => {
  for (
    const [given, reason] of [
      [rule({ to: "B" }), /neither peers nor webPeers; the nearest is "A"/],
      [{ ...rule({}), peers: [{ aeTitle: "A", hostname: "localhost" }] }, /has no port/],
      [rule({ form: "CT1" }), /nearest is "from"/],
      [rule({ from: [] }), /leave it out/],
      [rule({ match: "CT" }), /give an object/],
      [rule({ match: { Modalty: "CT" } }), /nearest is Modality/],
      [rule({ match: { Modality: "" } }), /give text/],
      [rule({ match: { Modality: [] } }), /give text/],
      [rule({ match: { Modality: "CT", "00080060": "MR" } }), /given twice/],
      [rule({ match: { PixelData: "x" } }), /bulk data/],
      [rule({ match: { ContentSequence: "x" } }), /is a sequence/],
      [rule({ match: { "Modality.Rows": 1 } }), /is no sequence/],
      [rule({ match: { TransferSyntaxUID: "1.2" } }), /describes the encoding/],
      [rule({ match: { ModalitiesInStudy: "CT" } }), /not of images/],
      [rule({ match: { "00090010": "ACME" } }), /private creator/],
      [rule({ match: { StudyDate: "yesterday" } }), /YYYYMMDD/],
      [rule({ match: { Rows: "many" } }), /whole numbers/],
      [web({ name: "A" }), /another peer has that name/],
      [web({ url: "https://me:SECRET@pacs.example" }), /without a user/],
      [web({ url: "file:///SECRET" }), /give an address/],
      [{ webPeers: ["https://me:SECRET@pacs.example"] }, /give objects/],
      [web({ token: "SECRET\nx" }), /without spaces/],
      [web({ password: "SECRET" }), /together/],
      [web({ token: "SECRET", user: "me", password: "SECRET" }), /only one/],
      [web({ headers: { a: "SECRET\r\nb: c" } }), /give an object/],
      [web({ headers: { "Content-Type": "SECRET" } }), /describe the body/],
    ]
  ) {
    assert.throws(() => check(given), ({ code, message }) => {
      assert.match(message, reason);
      return code === "INVALID_SETTING" && !message.includes("SECRET");
    });
  }
});
