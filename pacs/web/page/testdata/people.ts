export const PASSWORD = "correct horse";

/** Calls the API of an archive, as the user `as` if one is given, and gives the JSON of the answer. */
export async function call({ server }, route, { body, as } = {}) {
  const [method, path] = route.split(" ");
  const response = await fetch(`http://127.0.0.1:${server.http.port}/api/${path}`, {
    method,
    headers: {
      "content-type": "application/json",
      ...as && { authorization: `Basic ${btoa(`${as}:${PASSWORD}`)}` },
    },
    body: JSON.stringify(body),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** The first user must be "admin", who then adds the others. */
export function addUser(archive, name, role = name) {
  const body = { name, role, password: PASSWORD };
  return call(archive, "POST users", { body, as: name !== "admin" && "admin" });
}

export async function logIn(page, name, password = PASSWORD) {
  await page.getByLabel("Name", { exact: true }).fill(name);
  await page.getByLabel("Password", { exact: true }).fill(password);
  await page.keyboard.press("Enter");
}
