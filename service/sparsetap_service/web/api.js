// The service's routes, with the token that this tab was given.

export const token = {
  get: () => sessionStorage.getItem("token") ?? "",
  set: (value) => sessionStorage.setItem("token", value),
};

export const streamPath = (id) => `streams/${encodeURIComponent(id)}`;

export async function call(method, path, body) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const signal = AbortSignal.timeout(8000);
  const response = await fetch(`v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

export async function everything(path, key, query = {}) {
  const items = [], parameters = new URLSearchParams({ limit: 1000, ...query });
  for (;;) {
    const page = await call("GET", `${path}?${parameters}`);
    items.push(...page[key]);
    if (page.next === null) return items;
    parameters.set("after", page.next);
  }
}

export function updates(id) {
  const url = new URL(`v1/${streamPath(id)}/updates`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  if (token.get()) url.searchParams.set("token", token.get());
  return new WebSocket(url);
}
