import { json, locate, request } from "./api.js";
import { number, text } from "./dicom.js";
import { button, h, save } from "./dom.js";
import { report, toast } from "./feedback.js";
import { choices } from "./fields.js";
import { address, count, date, joined, patientDetails, patientName, seriesName } from "./format.js";
import { onlyPart } from "./multipart.js";
import { openDialog, withMenu } from "./popups.js";
import { listLink, placeOf } from "./routes.js";
import { may } from "./session.js";

const IMAGES = ["image"];

/** Says whose images are meant, and offers the open series alone if there are others. */
function subject({ study, series }) {
  const all = count(number(study, "NumberOfStudyRelatedInstances"), IMAGES);
  const about = joined(text(study, "StudyDescription"), date(text(study, "StudyDate")), all);
  const options = [{ value: "", label: "The whole study", hint: all }, {
    value: text(series, "SeriesInstanceUID"),
    label: `Only “${seriesName(series)}”`,
    hint: count(number(series, "NumberOfSeriesRelatedInstances"), IMAGES),
  }];
  return [
    h("div.subject", h("b", patientName(study)), h("small", patientDetails(study)), h("small", about)),
    number(study, "NumberOfStudyRelatedSeries") > 1 && choices("Which images", { name: "series", options }),
  ];
}

async function askToSend(selection) {
  const peers = await json("api/peers"), { study, patient, issuer } = placeOf(selection.study);
  if (peers.length === 0) {
    const content = h(
      "p",
      "This archive knows no peer. Start Gantry with ",
      h("code", "--peer AET=HOST:PORT"),
      " for each destination.",
    );
    return openDialog("Nowhere to send to", { content });
  }
  const options = peers.map((peer) => ({ value: peer.aeTitle, label: peer.aeTitle, hint: address(peer) }));
  async function run({ peer, series }) {
    const body = {
      studyInstanceUid: study,
      patientId: patient,
      issuerOfPatientId: issuer,
      seriesInstanceUid: series || undefined,
    };
    const { completed, warning, failed, failures } = await json(
      `api/peers/${encodeURIComponent(peer)}/send`,
      { method: "POST", body },
    );
    const sent = `Sent ${count(completed + warning, IMAGES)} to ${peer}`;
    const reasons = [...new Set(failures.map(({ reason }) => reason))].slice(0, 3).join("\n");
    if (failed) throw new Error(`${sent}, and ${failed.toLocaleString()} failed.\n${reasons}`);
    toast(warning ? `${sent}, ${warning.toLocaleString()} with a warning.` : `${sent}.`);
  }
  const content = [subject(selection), choices("Destination", { name: "peer", options })];
  openDialog("Send to a peer", { content, confirm: { label: "Send", kind: "primary", run } });
}

function askToDelete(selection, onDeleted) {
  const here = location.hash;
  async function run({ series }) {
    const { instances } = await json(locate({ ...placeOf(selection.study), series }, { root: "api" }), {
      method: "DELETE",
    });
    toast(`Deleted ${count(instances, IMAGES)}.`);
    if (series) onDeleted();
    else if (location.hash === here) location.replace(listLink());
  }
  const content = [subject(selection), h("p", "The files are removed from the disk. This cannot be undone.")];
  openDialog("Delete from the archive?", { content, confirm: { label: "Delete", kind: "danger", run } });
}

async function saveInstance(place) {
  const accept = 'multipart/related; type="application/dicom"; transfer-syntax=*';
  const bytes = await onlyPart(await request(locate(place), { accept }));
  save(new Blob([bytes], { type: "application/dicom" }), `${place.instance}.dcm`);
}

/** Download, send and delete. `selection()` gives the study, the open series, the slide on show and its canvas. */
export function studyActions({ selection, onDeleted }) {
  function downloads() {
    const { study, slide, canvas } = selection();
    const savePicture = () => canvas.toBlob((blob) => save(blob, `${slide.place.instance}.png`));
    return [
      {
        label: "Whole study",
        hint: "ZIP",
        run: () => save(locate(placeOf(study), { root: "api", tail: "zip" }), ""),
      },
      slide && { label: "This image", hint: "DICOM", run: () => saveInstance(slide.place).catch(report) },
      canvas && { label: "This view", hint: "PNG", run: savePicture },
    ];
  }
  return h(
    "div.actions",
    withMenu(button("Download", { symbol: "download" }), downloads),
    may("write") && button("Send", { symbol: "send", onclick: () => askToSend(selection()).catch(report) }),
    may("admin") &&
      button("Delete", { symbol: "delete", onclick: () => askToDelete(selection(), onDeleted) }),
  );
}
