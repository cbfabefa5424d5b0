// The service's routes, with the token that this tab was given.

const PATIENCE_MS = 10_000;
export const SLOW = { patience: 600_000 };

export const token = {
  get: () => sessionStorage.getItem("token") ?? "",
  set: (value) => sessionStorage.setItem("token", value),
};

export const streamPath = (id) => `streams/${encodeURIComponent(id)}`;
export const snapshotPath = (id) => `snapshots/${encodeURIComponent(id)}`;

// A list repeats its key, and what is empty is left out.
export function query(fields) {
  const pairs = Object.entries(fields).flatMap(([key, given]) => [given].flat().map((value) => [key, value]));
  return new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== ""));
}

async function request(method, path, body, { patience = PATIENCE_MS } = {}) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const options = { method, headers, signal: AbortSignal.timeout(patience), body: body instanceof Blob ? body : JSON.stringify(body) };
  const response = await fetch(`v1/${path}`, options).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) return response;
  // A proxy's refusal is not JSON.
  const { error = `${response.status} ${response.statusText}` } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error), { status: response.status });
}

// A refusal is thrown in the service's words, with its `status`.
export async function call(...parts) {
  const response = await request(...parts);
  return response.status === 204 ? null : response.json();
}

export async function everything(path, key, selection = {}) {
  const items = [], parameters = new URLSearchParams({ limit: 1000, ...selection });
  for (;;) {
    const page = await call("GET", `${path}?${parameters}`);
    items.push(...page[key]);
    if (page.next === null) return items;
    parameters.set("after", page.next);
  }
}

// A plain link could not carry the token.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request("GET", path)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function updates(id) {
  const url = new URL(`v1/${streamPath(id)}/updates`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  if (token.get()) url.searchParams.set("token", token.get());
  return new WebSocket(url);
}
