import { VERSION } from "../version.ts";
import { ARCHIVE_OPENAPI } from "./archive_openapi.ts";
import type { Fragment, Schema } from "./openapi_parts.ts";
import { QUEUE_OPENAPI } from "./queue_openapi.ts";

const FRAGMENTS: Fragment[] = [
  ARCHIVE_OPENAPI,
  QUEUE_OPENAPI,
];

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
  components: { schemas: Object.assign({}, ...FRAGMENTS.map(({ schemas }) => schemas)) },
};
