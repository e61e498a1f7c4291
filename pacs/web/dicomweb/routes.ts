import type { Action, Route, Routes } from "../http/router.ts";
import { retrieveBulkData } from "./bulk_data.ts";
import { retrieveFrames } from "./frames.ts";
import { retrieveInstances } from "./instances.ts";
import { retrieveMetadata } from "./metadata.ts";
import { retrieveRendered, retrieveThumbnail } from "./rendered.ts";
import { search } from "./search.ts";
import type { SearchLevel } from "./search_keys.ts";
import { store } from "./store.ts";
import { retrieveByUri } from "./wado_uri.ts";

const ROOT = "/dicom-web";
const STUDY = `${ROOT}/studies/{study}`;
const SERIES = `${STUDY}/series/{series}`;
const INSTANCE = `${SERIES}/instances/{instance}`;
const FRAMES = `${INSTANCE}/frames/{frames}`;

function get(paths: string[], suffix: string, route: Route): Routes {
  return Object.fromEntries(paths.map((path) => [`GET ${path}${suffix}`, route]));
}

const searching = (level: SearchLevel): Route => ({
  needs: "read",
  audit: "query",
  action: (exchange) => search(exchange, level),
});
const retrieving = (action: Action): Route => ({ needs: "read", audit: "retrieve", action });
const STORING: Route = { needs: "write", audit: "store", action: store };

export const DICOMWEB_ROUTES: Routes = {
  ...get([FRAMES], "", retrieving(retrieveFrames)),
  ...get([ROOT], "/studies", searching("STUDY")),
  ...get([ROOT, STUDY], "/series", searching("SERIES")),
  ...get([ROOT, STUDY, SERIES], "/instances", searching("IMAGE")),
  ...get([STUDY, SERIES, INSTANCE], "", retrieving(retrieveInstances)),
  ...get([STUDY, SERIES, INSTANCE], "/metadata", retrieving(retrieveMetadata)),
  ...get([STUDY, SERIES, INSTANCE, FRAMES], "/rendered", retrieving(retrieveRendered)),
  ...get([STUDY, SERIES, INSTANCE, FRAMES], "/thumbnail", retrieving(retrieveThumbnail)),
  ...get([INSTANCE], "/bulkdata/{path...}", retrieving(retrieveBulkData)),
  ...get([ROOT], "", retrieving(retrieveByUri)),
  [`POST ${ROOT}/studies`]: STORING,
  [`POST ${STUDY}`]: STORING,
};
