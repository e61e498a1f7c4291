import type { Routes } from "../http/router.ts";
import { VERSION } from "../version.ts";
import { ACCOUNT_OPENAPI } from "./account_openapi.ts";
import { ARCHIVE_OPENAPI } from "./archive_openapi.ts";
import type { Fragment, Schema } from "./openapi_parts.ts";
import { QUEUE_OPENAPI } from "./queue_openapi.ts";
import { WORKLIST_OPENAPI } from "./worklist_openapi.ts";

const FRAGMENTS: Fragment[] = [
  ARCHIVE_OPENAPI,
  ACCOUNT_OPENAPI,
  QUEUE_OPENAPI,
  WORKLIST_OPENAPI,
];

const SECURITY_SCHEMES = {
  password: { type: "http", scheme: "basic" },
  token: { type: "http", scheme: "bearer" },
  session: { type: "apiKey", in: "cookie", name: "gantry_session" },
};

/** The API's description. Its server is relative, so it holds under any prefix or proxy. */
export const OPENAPI: Schema = {
  openapi: "3.1.0",
  info: {
    title: "Gantry",
    version: VERSION,
    description: "Manages the archive. Searching, retrieving and storing are DICOMweb, under /dicom-web.",
  },
  servers: [{ url: "." }],
  paths: Object.assign({}, ...FRAGMENTS.map(({ paths }) => paths)),
  components: {
    securitySchemes: SECURITY_SCHEMES,
    schemas: Object.assign({}, ...FRAGMENTS.map(({ schemas }) => schemas)),
  },
};

/** The same, with the role that each operation needs (OpenAPI 3.1, Security Requirement Object). */
export function describeApi(routes: Routes): Schema {
  const paths = structuredClone(OPENAPI.paths) as Fragment["paths"];
  for (const [name, { needs }] of Object.entries(routes)) {
    const [method, path] = name.split(" /api");
    const operation = paths[path]?.[method.toLowerCase()];
    if (!operation) continue;
    operation.security = needs === "anyone"
      ? []
      : Object.keys(SECURITY_SCHEMES).map((scheme) => ({ [scheme]: [needs] }));
  }
  return { ...OPENAPI, paths };
}
