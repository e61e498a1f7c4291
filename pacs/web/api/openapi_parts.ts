// What each area writes its part of the OpenAPI description with.
export type Schema = Record<string, unknown>;

export const text = { type: "string" };
export const count = { type: "integer", minimum: 0 };
export const time = { type: "string", format: "date-time" };
export const described = (schema: Schema, description: string): Schema => ({ ...schema, description });
export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
export const list = (items: Schema): Schema => ({ type: "array", items });

export function object(required: Record<string, Schema>, optional: Record<string, Schema> = {}): Schema {
  return { type: "object", required: Object.keys(required), properties: { ...required, ...optional } };
}

export const json = (schema: Schema) => ({ "application/json": { schema } });
export const inPath = (name: string, description: string) => ({
  name,
  in: "path",
  required: true,
  description,
  schema: text,
});
export const inQuery = (name: string, description: string, schema: Schema) => ({
  name,
  in: "query",
  description,
  schema,
});

/** An area's paths, without `/api`, and the schemas that they name. `FRAGMENTS` in openapi.ts lists them all. */
export interface Fragment {
  paths: Record<string, Record<string, Schema>>;
  schemas: Record<string, Schema>;
}

/** `refusals` says what each status means. The role that an operation needs is added from its route. */
export function operation(
  operationId: string,
  { summary, gives, status = 200, refusals = {}, ...rest }:
    & { summary: string; gives?: Schema; status?: number; refusals?: Record<number, string> }
    & Schema,
): Schema {
  const failure = (description: string) => ({ description, content: json(ref("Error")) });
  const responses = {
    [status]: { description: "Done.", content: gives },
    ...Object.fromEntries(Object.entries(refusals).map(([code, meaning]) => [code, failure(meaning)])),
    default: failure("The request is wrong or not allowed, or the archive failed."),
  };
  return { operationId, summary, ...rest, responses };
}
