import {
  count,
  described,
  type Fragment,
  inPath,
  inQuery,
  json,
  list,
  object,
  operation,
  ref,
  type Schema,
  text,
  time,
} from "./openapi_parts.ts";
import { MAX_JOBS } from "./queue.ts";

const orNull = (schema: Schema): Schema => ({ ...schema, type: [schema.type, "null"] });

const LANE = {
  kind: described(text, "What is to be done, such as forward or webhook."),
  lane: described(text, "For whom, such as a peer's name."),
};
const FILTER = [
  inQuery("kind", "Only jobs of this kind.", text),
  inQuery("lane", "Only jobs of this lane.", text),
  inQuery("failing", "Only jobs whose last attempt failed.", { type: "boolean", default: false }),
];
const COUNTED = json(object({ jobs: described(count, "How many jobs it applied to.") }));
const ONE_JOB = {
  parameters: [inPath("id", "The job's ID.")],
  gives: COUNTED,
  refusals: { 404: "The job is done or cancelled." },
};

export const QUEUE_OPENAPI: Fragment = {
  schemas: {
    Lane: object({
      ...LANE,
      waiting: described(count, "All its jobs."),
      failing: described(count, "Those of them whose last attempt failed."),
      oldest: described(time, "When the oldest was queued."),
      error: described(orNull(text), "Why the whole lane is held back, if it is."),
      nextAttempt: described(orNull(time), "When a lane that is held back is tried again."),
    }),
    Job: object({
      id: count,
      ...LANE,
      subject: described(text, "The UID that it is about."),
      created: time,
      attempts: described(count, "How many have failed."),
      error: described(orNull(text), "Why the last one did."),
      nextAttempt: described(orNull(time), "The earliest that it runs again; null while it runs."),
    }),
  },
  paths: {
    "/queue": {
      get: operation("listLanes", {
        summary: "The lanes that have jobs waiting",
        gives: json(list(ref("Lane"))),
      }),
    },
    "/queue/jobs": {
      get: operation("listJobs", {
        summary: "Jobs, oldest first",
        parameters: [
          ...FILTER,
          inQuery("after", "The next of the page before.", count),
          inQuery("limit", "How many at most.", {
            type: "integer",
            minimum: 1,
            maximum: MAX_JOBS,
            default: 100,
          }),
        ],
        gives: json(
          object({ jobs: list(ref("Job")), next: described(orNull(count), "Null on the last page.") }),
        ),
      }),
      delete: operation("cancelJobs", {
        summary: "Cancel the jobs of a lane",
        parameters: FILTER.map((one) => ({ ...one, required: one.name === "lane" })),
        gives: COUNTED,
      }),
    },
    "/queue/retry": {
      post: operation("retryJobs", { summary: "Try jobs again now", parameters: FILTER, gives: COUNTED }),
    },
    "/queue/jobs/{id}": { delete: operation("cancelJob", { summary: "Cancel a job", ...ONE_JOB }) },
    "/queue/jobs/{id}/retry": { post: operation("retryJob", { summary: "Try a job again now", ...ONE_JOB }) },
  },
};
