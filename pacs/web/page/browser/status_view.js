import { json } from "./api.js";
import { button, fill, h, refill, table } from "./dom.js";
import { failure, latest, poll, spinner, whileBusy } from "./feedback.js";
import { address, count, joined, moment, rounded, size } from "./format.js";
import { openDialog } from "./popups.js";
import { may } from "./session.js";
import { connectionDetails } from "./welcome.js";

/** An association that stores nothing is not in the change feed, so this view asks again and again. */
const REFRESH_MS = 3000, CONFLICTS_LISTED = 100;

const empty = (...content) => h("p.hint", content);

function totals({ studies, series, instances, bytes }) {
  const figures = { Studies: studies, Series: series, Images: instances, Size: size(bytes) };
  return Object.entries(figures).map(([name, value]) =>
    h("div.card", h("dt", name), h("dd", value.toLocaleString()))
  );
}

function peerRow(peer) {
  const result = h("span", { role: "status" });
  const report = (kind, message) => fill(result, h(`span.dot.${kind}`, message));
  const echo = () =>
    json(`api/peers/${encodeURIComponent(peer.aeTitle)}/echo`, { method: "POST" }).then(
      ({ milliseconds }) => report("good", `Answered in ${rounded(milliseconds)} ms`),
      (error) => report("bad", error.message),
    );
  const onclick = ({ currentTarget }) => whileBusy(currentTarget, echo);
  const test = button("Test", { "aria-label": `Test ${peer.aeTitle}`, title: "Send a C-ECHO", onclick });
  return h(
    "li",
    h("div", h("b", peer.aeTitle), " ", h("span.muted", address(peer)), result),
    may("write") && test,
  );
}

function peerList(peers) {
  if (peers.length > 0) return h("ul.peers", peers.map(peerRow));
  return empty("None yet. To send studies on, start Gantry with ", h("code", "--peer AET=HOST:PORT"), ".");
}

function associationRow({ aeTitle, address: from, started, received, sent, queries, failures, problem }) {
  const work = joined(
    received && `${count(received, ["image"])} received`,
    sent && `${count(sent, ["image"])} sent`,
    queries && count(queries, ["query", "queries"]),
  );
  const trouble = problem ??
    (failures > 0 && `${count(failures, ["request"])} failed; the log has the cause.`);
  return h(
    "tr",
    h("td", moment(started)),
    h("td", aeTitle ?? h("span.muted", "Unknown"), h("small", from.hostname)),
    h("td", work || h("span.muted", "No transfer")),
    h("td", trouble ? [h("span.dot.bad", "Failed"), h("small", trouble)] : h("span.dot.good", "Completed")),
  );
}

function associationTable(associations) {
  if (associations.length === 0) return empty("No device has connected since Gantry started.");
  return table(["Started", "Caller", "Work", ["Result", "half"]], associations.map(associationRow));
}

function askToDiscard({ file, sopInstanceUid }, onDiscarded) {
  async function run() {
    await json(`api/${file}`, { method: "DELETE" });
    onDiscarded();
  }
  const content = [
    h("div.subject", h("b", sopInstanceUid)),
    h(
      "p",
      "Its file is removed from the disk, and the stored image with this UID stays. This cannot be undone.",
    ),
  ];
  openDialog("Discard this data set?", { content, confirm: { label: "Discard", kind: "danger", run } });
}

function conflictTable({ total, newest }, onDiscarded) {
  if (total === 0) {
    return empty(
      "None. An image that differs from a stored one with the same UID would be kept aside, and listed here.",
    );
  }
  const rows = newest.toReversed().map(({ received, sourceAeTitle, sopInstanceUid, file }) =>
    h(
      "tr",
      h("td", moment(received)),
      h("td", sourceAeTitle || h("span.muted", "Upload or import")),
      h("td", sopInstanceUid, h("small", file)),
      h(
        "td",
        may("admin") &&
          button("Discard", { onclick: () => askToDiscard({ file, sopInstanceUid }, onDiscarded) }),
      ),
    )
  );
  return [
    empty(
      "These came under the UID of a stored image, with other content. The first stays in the archive, and these are kept aside in its folder.",
    ),
    table(["Received", "From", ["SOP Instance UID and file", "half"], ""], rows),
    total > rows.length && empty(`${total - rows.length} older ones are not shown.`),
  ];
}

function listener({ dicom }) {
  const web = h("dl.facts", h("div", h("dt", "DICOMweb"), h("dd", new URL("dicom-web", location.href).href)));
  return [dicom && connectionDetails(dicom), web];
}

export function statusView(_parameters, signal) {
  document.title = "Status · Gantry";
  const version = h("span.muted"), body = h("div.status", spinner());
  const parts = {
    totals: h("dl.totals"),
    listener: h("div"),
    peers: h("div"),
    associations: h("div"),
    conflicts: h("div"),
  };
  const card = (title, content) => h("section.card", h("h2", title), content);
  const layout = [
    parts.totals,
    h("div.pair", card("This archive", parts.listener), card("Peers", parts.peers)),
    card("Recent associations", parts.associations),
    card("Conflicts", parts.conflicts),
  ];
  const shown = new Map();
  let conflicts = { total: 0, newest: [] };

  /** Another may have come meanwhile, so the count does not tell. */
  function forgetConflicts() {
    conflicts = { total: undefined, newest: [] };
    load();
  }

  /** A part is drawn again only if its data changed, so the results of tests and selections stay. */
  function update(part, [data, draw]) {
    const state = JSON.stringify(data);
    if (shown.get(part) !== state) refill(part, draw(data));
    shown.set(part, state);
  }

  const load = latest(async (signal) => {
    const [statistics, peers, associations] = await Promise.all(
      ["statistics", "peers", "associations"].map((name) => json(`api/${name}`, { signal })),
    );
    // Each asking for the list is an entry in the audit log.
    if (statistics.conflicts !== conflicts.total) {
      const total = statistics.conflicts, offset = Math.max(0, total - CONFLICTS_LISTED);
      conflicts = {
        total,
        newest: await json(`api/conflicts?offset=${offset}&limit=${CONFLICTS_LISTED}`, { signal }),
      };
    }
    fill(version, `Gantry ${statistics.version}`);
    update(parts.totals, [statistics, totals]);
    update(parts.listener, [{ dicom: statistics.dicom }, listener]);
    update(parts.peers, [peers, peerList]);
    update(parts.associations, [associations, associationTable]);
    update(parts.conflicts, [conflicts, (data) => conflictTable(data, forgetConflicts)]);
    if (!parts.totals.isConnected) fill(body, layout);
  }, { signal, onError: (error) => fill(body, failure("The status is not known", { error, retry: load })) });

  poll(load, { every: REFRESH_MS, signal });
  return h("div.page", h("header", h("h1", "Status"), version), body);
}
