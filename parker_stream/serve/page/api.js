// Calls to the server.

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

export async function call(path, method = "GET", body = undefined) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  const fresh = response.headers.get("Parker-Fresh-As-Of");
  if (fresh) document.getElementById("freshness").textContent = `As of ${new Date(fresh).toLocaleString()}`;
  const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
  const content = isJson ? JSON.parse(await response.text(), exact) : { error: response.statusText };
  if (!response.ok) throw new Refusal(response.status, content.error);
  return content;
}

export function entityPath(key) {
  return `entities/${encodeURIComponent(key)}`;
}

export function overridePath(key, attribute) {
  return `${entityPath(key)}/overrides/${encodeURIComponent(attribute)}`;
}
