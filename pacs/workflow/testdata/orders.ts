import { DataSet } from "../../data/mod.ts";

/** The least that an entry needs. */
export const order = (values = {}) => ({
  PatientName: "Test^One",
  PatientID: "P1",
  Modality: "CT",
  ScheduledProcedureStepStartDate: "20300131",
  ...values,
});

export const stepIn = (dataSet) => dataSet.get("ScheduledProcedureStepSequence")[0];

/** The attributes with which a device begins work on entries. */
export const begun = (entries, values = {}) =>
  new DataSet({
    PerformedProcedureStepStatus: "IN PROGRESS",
    PatientName: "Test^One",
    PatientID: "P1",
    Modality: "CT",
    ScheduledStepAttributesSequence: entries.map(({ attributes }) => ({
      StudyInstanceUID: attributes.text("StudyInstanceUID"),
      ScheduledProcedureStepID: stepIn(attributes).text("ScheduledProcedureStepID"),
    })),
    ...values,
  });

export const reference = ({ sopClassUid, sopInstanceUid }) => ({ sopClassUid, sopInstanceUid });
