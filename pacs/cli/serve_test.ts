import assert from "node:assert/strict";
import { DEFAULTS } from "../server/settings.ts";
import { whoMayConnect } from "./serve.ts";

Deno.test("the banner says who can use DICOM and the page", () => {
  const banner = (dicom, http, settings) =>
    whoMayConnect({ ...DEFAULTS, ...settings }, { dicom: { hostname: dicom }, http: { hostname: http } })
      .join(" ");
  assert.match(banner("127.0.0.1", "::1"), /Only this machine.*--host 0.0.0.0/);
  assert.match(banner("0.0.0.0", "0.0.0.0"), /may store;.*need a login.*user add.*not encrypted/);
  assert.match(banner("0.0.0.0", "127.0.0.1"), /may store;.*The page.* this machine only/);
  assert.match(
    banner("::1", "::1", { trustedProxies: ["::1"], strangerRights: [] }),
    /Only peers.*need a login/,
  );
  assert.match(banner("::1", "::", { anonymousRole: "read" }), /Only this machine.*Anyone .* the role read/);
});
