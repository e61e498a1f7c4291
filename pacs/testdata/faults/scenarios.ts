import { encodeDataSet, SopClass, TransferSyntax } from "../../data/mod.ts";
import { image } from "../images.ts";

/** No byte of its pixels is zero, so a lost sector shows. */
function sample(uid, { size = 2000, shade = 0 } = {}) {
  const study = uid.replace(/\.\d+$/, ""), transferSyntax = TransferSyntax.ExplicitVRLittleEndian;
  const PixelData = new Uint8Array(size).map((_, i) => 1 + (i + shade) % 251);
  return {
    uid,
    study,
    identity: { sopClassUid: SopClass.CTImageStorage, sopInstanceUid: uid, transferSyntax },
    bytes: encodeDataSet(image({ SOPInstanceUID: uid, StudyInstanceUID: study, PixelData }), {
      transferSyntax,
    }),
  };
}

const [A, B, C] = ["1.1.1", "1.1.2", "1.1.3"].map((uid) => sample(uid));
const OTHER = sample("1.2.1");
const RIVAL = sample(A.uid, { shade: 1 });
const LARGE = sample("1.3.1", { size: 2_200_000 });

/** For an archive to show that it stores again. */
export const FRESH = sample("1.9.1");

/**
 * `before` runs without faults, in an earlier life of the archive. Faults strike while it starts again, in `run`, and
 * while it stops. `least` is a floor under the number of points, against a harness that has gone blind.
 * Those marked `twice` get a second fault during recovery even in the short run.
 */
export const SCENARIOS = {
  "the first start": { least: 30, run: (site) => site.store(A) },
  "a small image": { least: 15, twice: true, before: (site) => site.store(A), run: (site) => site.store(B) },
  "an image of several blocks": { least: 15, before() {}, run: (site) => site.store(LARGE) },
  "images at once, one of them twice": {
    least: 25,
    before() {},
    run: (site) => Promise.all([A, B, A].map((one) => site.store(one))),
  },
  "a sender that goes away": {
    least: 15,
    before() {},
    async run(site) {
      await site.store(A);
      await site.store(B, { cut: 1000 });
    },
  },
  "a resend": { least: 15, before: (site) => site.store(A), run: (site) => site.store(A) },
  "a conflict": { least: 20, before: (site) => site.store(A), run: (site) => site.store(RIVAL) },
  "a conflict that is discarded and comes again": {
    least: 25,
    async before(site) {
      for (const one of [A, RIVAL]) await site.store(one);
    },
    async run(site) {
      await site.discard(RIVAL);
      await site.store(RIVAL);
    },
  },
  "the repair of a damaged file": {
    least: 20,
    async before(site) {
      await site.store(A);
      await site.damage(A);
    },
    run: (site) => site.store(A),
  },
  "a deletion": {
    least: 10,
    twice: true,
    async before(site) {
      for (const one of [A, B, OTHER]) await site.store(one);
    },
    run: (site) => site.delete(A.study),
  },
  "a deletion after a resend": {
    least: 20,
    before: (site) => site.store(A),
    async run(site) {
      await site.store(A);
      await site.delete(A.study);
    },
  },
  "forwarding to a target that is away at first": {
    least: 30,
    twice: true,
    forwards: true,
    before() {},
    async run(site) {
      site.refusals = 1;
      await Promise.all([B, C].map((one) => site.store(one)));
      await site.wait(2);
    },
  },
};
