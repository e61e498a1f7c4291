import { DataSet } from "../data/mod.ts";
import { serveDicom } from "../dimse/mod.ts";

const server = await serveDicom({
  port: 0,
  reuseBuffers: true,
  async store({ dataSet }) {
    for await (const _ of dataSet);
  },
  *find() {
    for (let i = 0; i < 1000; i++) {
      yield new DataSet({
        PatientID: `P${i}`,
        PatientName: `Patient^Number${i}`,
        StudyInstanceUID: `2.25.${i}`,
      });
    }
  },
});
console.log(`port ${server.address.port}`);
