// Commands for a terminal, ready to paste: they have the service's address and this tab's token.

import { token } from "./api.js";

const quoted = (text) => (/^[\w.:/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const service = () => new URL(".", location.href).href.slice(0, -1);

function curl(method, path, body) {
  const header = token.get() ? ` -H ${quoted(`Authorization: Bearer ${token.get()}`)}` : "";
  return `curl -X ${method} ${quoted(`${service()}/v1/streams/${path}`)}${header} -d '${body}'`;
}

export const toCreate = (id) => curl("PUT", id, '{"model": {"auto": true}}');

export function toSend(id, { inputs = 1, complex } = {}) {
  const [u, y] = complex ? ["[0.1, 0]", "[0, 0.2]"] : ["0.1", "0.2"], row = inputs === 1 ? u : `[${Array(inputs).fill(u).join(", ")}]`;
  return curl("POST", `${id}/samples`, inputs === 1 && !complex ? `{"u": ${u}, "y": ${y}}` : `{"u": [${row}], "y": [${y}]}`);
}

export const toReplay = (id) => `sparsetap send FILE --stream ${id} --url ${quoted(service())}${token.get() ? ` --token ${quoted(token.get())}` : ""}`;
