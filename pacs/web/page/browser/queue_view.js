import { json, url } from "./api.js";
import { button, fill, h, iconButton, refill, table } from "./dom.js";
import { failure, latest, notice, poll, report, spinner, toast, whileBusy } from "./feedback.js";
import { count, joined, moment } from "./format.js";
import { openDialog } from "./popups.js";
import { may } from "./session.js";

const REFRESH_MS = 3000, JOBS_LISTED = [10, 100, 1000];
const JOBS = ["job"];

/** For each kind of job: the title of its lane, what its subject is, and what is lost by cancelling. */
const KINDS = new Map(Object.entries({
  forward: [(lane) => `Forwarding to ${lane}`, "Image", "The images stay here, and are not sent."],
  match: [(lane) => `Matching rules for ${lane}`, "Image", "The images stay here, and are not sent."],
  commit: [(lane) => `Commitment reports to ${lane}`, "Transaction", "The device gets no report."],
  webhook: [() => "Webhook for stable studies", "Study", "The webhook is not told."],
  callback: [() => "Callback for stable studies", "Study", "The program is not told."],
}));

function wordsFor({ kind, lane }) {
  const [title, subject = "Subject", loss = ""] = KINDS.get(kind) ?? [() => joined(kind, lane)];
  return { title: title(lane), subject, loss };
}

const keyOf = ({ kind, lane }) => `${kind} ${lane}`;
const isFailing = ({ failing, error }) => failing > 0 || error !== null;
const isDue = ({ nextAttempt }) => !nextAttempt || new Date(nextAttempt) <= Date.now();
const nextTry = (job) => isDue(job) ? "now" : moment(job.nextAttempt);

/** Asks for the lanes, and keeps the sign in the header true. */
export async function checkQueue(signal) {
  const lanes = await json("api/queue", { signal }), failing = lanes.filter(isFailing);
  const sign = document.getElementById("failing");
  sign.hidden = failing.length === 0;
  sign.title = failing.map((lane) => wordsFor(lane).title).join("\n");
  return lanes;
}

const retrying = (path, onDone) => ({ currentTarget }) =>
  whileBusy(currentTarget, async () => {
    await json(path, { method: "POST" }).then(
      ({ jobs }) => toast(`Trying ${count(jobs, JOBS)} again.`),
      report,
    );
    await onDone();
  });

function askToCancel(lane, { path, about, content, onDone }) {
  const { title, loss } = wordsFor(lane);
  async function run() {
    const { jobs } = await json(path, { method: "DELETE" });
    toast(`Cancelled ${count(jobs, JOBS)}.`);
    onDone();
  }
  openDialog(`Cancel ${about}?`, {
    content: [h("div.subject", h("b", title), h("small", content)), h("p", `${loss} This cannot be undone.`)],
    confirm: { label: `Cancel ${about}`, decline: "Keep", kind: "danger", run },
  });
}

function jobTable(lane, onDone) {
  const rows = lane.jobs.map((job) => {
    const path = `api/queue/jobs/${job.id}`;
    const action = (verb, attributes) =>
      iconButton(`${verb} job ${job.id}`, { "data-key": `${verb} ${job.id}`, ...attributes });
    const cancel = () => askToCancel(lane, { path, about: "this job", content: job.subject, onDone });
    return h(
      "tr",
      h("td", job.subject, h("small", `Queued ${moment(job.created)}`)),
      h("td", job.error),
      h(
        "td",
        `Next try: ${nextTry(lane.error && isDue(job) ? lane : job)}`,
        h("small", count(job.attempts, ["failure"])),
      ),
      may("write") && h(
        "td",
        action("Retry", { symbol: "reset", onclick: retrying(`${path}/retry`, onDone) }),
        may("admin") && action("Cancel", { symbol: "close", onclick: cancel }),
      ),
    );
  });
  const columns = [
    wordsFor(lane).subject,
    "Reason",
    "Tries",
    ...may("write") ? [["Actions", "row-actions"]] : [],
  ];
  return h("div.stacked", table(columns, rows));
}

function laneCard(lane, { onDone, onMore }) {
  const { title } = wordsFor(lane), key = keyOf(lane), filter = { kind: lane.kind, lane: lane.lane };
  const action = (label, onclick) =>
    button(label, { "aria-label": `${label}: ${title}`, "data-key": `${label} ${key}`, onclick });
  const cancel = (about, { failing, jobs }) => () => {
    const path = url("api/queue/jobs", { ...filter, failing });
    askToCancel(lane, { path, about, content: count(jobs, JOBS), onDone });
  };
  const counts = joined(
    `${lane.waiting.toLocaleString()} waiting`,
    lane.failing > 0 && `${lane.failing.toLocaleString()} failing`,
    `oldest from ${moment(lane.oldest)}`,
  );
  const more = lane.failing - lane.jobs.length;
  return h(
    "section.card.lane",
    { "aria-label": title },
    h(
      "header",
      h("div", h(isFailing(lane) ? "h2.dot.bad" : "h2.dot.good", title), h("small", counts)),
      h(
        "div.buttons",
        may("write") && isFailing(lane) &&
          action("Retry now", retrying(url("api/queue/retry", filter), onDone)),
        may("admin") && [
          lane.failing > 0 && lane.failing < lane.waiting &&
          action("Cancel failing", cancel("the failing jobs", { failing: true, jobs: lane.failing })),
          action("Cancel all", cancel("all jobs", { jobs: lane.waiting })),
        ],
      ),
    ),
    lane.error !== null &&
      h("p.held", lane.error, h("small", `All its jobs are held back. Next try: ${nextTry(lane)}`)),
    lane.jobs.length > 0 && jobTable(lane, onDone),
    more > 0 && h(
      "footer.buttons",
      h("span.muted", `${count(more, ["failing job"])} not listed`),
      onMore && action("Show more", onMore),
    ),
  );
}

export function queueView(_parameters, signal) {
  document.title = "Queue · Gantry";
  const body = h("div.status", spinner()), depths = new Map();
  let known = new Map(), shown;

  /** Each listing of jobs is audited, so a lane's are asked for again only if they may have changed. */
  async function withJobs(lane, signal) {
    const state = JSON.stringify(lane), old = known.get(keyOf(lane));
    if (old?.state === state && (lane.error || !old.jobs.some(isDue))) return old;
    const limit = JOBS_LISTED[depths.get(keyOf(lane)) ?? 0];
    const path = url("api/queue/jobs", { kind: lane.kind, lane: lane.lane, failing: true, limit });
    const { jobs } = lane.failing > 0 ? await json(path, { signal }) : { jobs: [] };
    // Jobs that only repeat their lane's reason would push the other lanes out of sight.
    return {
      ...lane,
      state,
      jobs: jobs.filter(({ error }) => depths.has(keyOf(lane)) || error !== lane.error),
    };
  }

  function reload() {
    known.clear();
    return load();
  }

  function card(lane) {
    const deeper = (depths.get(keyOf(lane)) ?? 0) + 1;
    const onMore = () => depths.set(keyOf(lane), deeper) && reload();
    return laneCard(lane, { onDone: reload, onMore: deeper < JOBS_LISTED.length && onMore });
  }

  const load = latest(async (signal) => {
    const lanes = await Promise.all((await checkQueue(signal)).map((lane) => withJobs(lane, signal)));
    known = new Map(lanes.map((lane) => [keyOf(lane), lane]));
    const state = JSON.stringify(lanes);
    if (state === shown) return;
    shown = state;
    const message =
      "Images to forward, webhook calls and commitment reports are listed here until they arrive.";
    refill(
      body,
      lanes.length > 0
        ? lanes.map(card)
        : h("div.card", notice({ symbol: "check", title: "Nothing is waiting", message })),
    );
  }, {
    signal,
    onError(error) {
      shown = undefined;
      fill(body, failure("The queue is not known", { error, retry: load }));
    },
  });
  poll(load, { every: REFRESH_MS, signal });
  return h("div.page", h("header", h("h1", "Queue")), body);
}
