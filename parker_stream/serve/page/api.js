// Calls to the server.

export const UNREACHABLE = 0;
const PATIENCE = 45_000; // the server itself waits up to 30 seconds for Kafka

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A number keeps its own digits: 2.50 stays so, and a long integer is not rounded.
function exact(name, value, context) {
  return typeof value === "number" && context?.source ? JSON.rawJSON(context.source) : value;
}

// A write passes the `etag` of what the steward is looking at, so that it is refused if that has changed.
export async function call(path, { method = "GET", body, etag, patience = PATIENCE } = {}) {
  const token = localStorage.getItem("token");
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(etag && { "If-Match": etag }) };
  let response, answer;
  try {
    response = await fetch(path, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(patience) });
    answer = await response.text();
  } catch {
    throw new Refusal(UNREACHABLE, "the server does not answer.");
  }
  const fresh = response.headers.get("Parker-Fresh-As-Of");
  if (fresh) document.getElementById("freshness").textContent = `As of ${new Date(fresh).toLocaleString()}`;
  if (!response.headers.get("Content-Type")?.startsWith("application/json")) {
    // A proxy answers in its own way, for a server that is gone or for a sign-in that has lapsed.
    throw new Refusal(UNREACHABLE, `the server does not answer (${response.status}). You may have to sign in again.`);
  }
  const content = JSON.parse(answer, exact);
  if (!response.ok) throw new Refusal(response.status, content.error);
  return content;
}

export function entityPath(key) {
  return `entities/${encodeURIComponent(key)}`;
}

export function overridePath(key, attribute) {
  return `${entityPath(key)}/overrides/${encodeURIComponent(attribute)}`;
}

export function recordPath(record) {
  return `records/${encodeURIComponent(record.source)}/${encodeURIComponent(record.record_id)}`;
}

export function author() {
  return localStorage.getItem("author") || null;
}
