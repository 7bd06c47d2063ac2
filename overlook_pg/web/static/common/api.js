const token = new URLSearchParams(location.search).get("token");

export class Refusal extends Error {
  constructor({ message, hint, detail, sqlstate }) {
    super(message);
    Object.assign(this, { hint, detail, sqlstate });
  }
}

/** Resolves to the reply's JSON, or to a Blob if it is a file. */
export async function post(route, body = {}) {
  const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
  let response;
  try {
    response = await fetch(`api/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
  } catch {
    throw new Refusal({ message: "the page's server does not answer", hint: "Check that overlook is still running." });
  }
  if (!response.ok) throw new Refusal({ message: "the request failed", hint: await response.text() });
  if (response.headers.get("content-type") !== "application/json") return response.blob();
  const reply = await response.json();
  if (reply.error) throw new Refusal(reply.error);
  return reply;
}

/** One request for several views. Gives a promise for each, as `post` would. */
export function postEach(route, views) {
  const all = post(route, { views });
  return views.map(async (_, at) => {
    const reply = (await all).replies[at];
    if (reply.error) throw new Refusal(reply.error);
    return reply;
  });
}
