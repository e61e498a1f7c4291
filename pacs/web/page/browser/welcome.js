import { json } from "./api.js";
import { button, h } from "./dom.js";
import { report, whileBusy } from "./feedback.js";
import { icon } from "./icons.js";
import { studyLink } from "./routes.js";
import { may } from "./session.js";
import { chooseFiles } from "./upload_sources.js";

const LOOPBACK = /^(127\.|\[?::1\]?$|localhost$)/;

/** What to enter on a device that is to send here. */
export function connectionDetails({ aeTitle, hostname, port }) {
  // A listener on every address has no one name, and a loopback name is of no use on a device.
  const outside = LOOPBACK.test(location.hostname) ? "this computer" : location.hostname;
  const host = ["0.0.0.0", "::"].includes(hostname) ? outside : hostname;
  const facts = Object.entries({ "AE title": aeTitle, Host: host, Port: port });
  return [
    h("dl.facts", facts.map(([name, value]) => h("div", h("dt", name), h("dd", value)))),
    LOOPBACK.test(hostname) &&
    h(
      "p.hint",
      "Only this computer can connect. For others, start Gantry with ",
      h("code", "--host 0.0.0.0"),
      ". This page then needs a login.",
    ),
  ];
}

function addSample({ currentTarget }) {
  whileBusy(currentTarget, async () => {
    try {
      const { studyInstanceUid } = await json("api/sample", { method: "POST" });
      location.hash = studyLink({ study: studyInstanceUid });
    } catch (error) {
      report(error);
    }
  });
}

/** The page of an archive that holds nothing yet. */
export function welcome({ dicom }) {
  const card = (symbol, title, ...content) => h("section.card", icon(symbol), h("h2", title), content);
  return h(
    "div.welcome",
    h("h1", "Your archive is ready"),
    h("p", "It holds no images yet. Studies appear here as they arrive."),
    h(
      "div.ways",
      dicom &&
        card(
          "network",
          "Send from a device",
          h("p", "Add this DICOM destination on a scanner or workstation."),
          connectionDetails(dicom),
        ),
      may("write") && card(
        "upload",
        "Upload files",
        h("p", "Drop DICOM files or whole folders anywhere on this page."),
        button("Choose files", { onclick: () => chooseFiles() }),
      ),
      may("write") && card(
        "stack",
        "Try the sample",
        h("p", "A synthetic head CT that shows no person. Delete it whenever you like."),
        button("Add the sample study", { kind: "primary", onclick: addSample }),
      ),
    ),
  );
}
