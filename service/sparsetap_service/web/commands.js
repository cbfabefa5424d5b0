// Commands for a terminal, ready to paste: they have the service's address and this tab's token.

import { token } from "./api.js";

const quoted = (text) => (/^[\w.:/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const service = () => new URL(".", location.href).href.slice(0, -1);

function curl(method, path, body) {
  const header = token.get() ? ` -H ${quoted(`Authorization: Bearer ${token.get()}`)}` : "";
  return `curl -X ${method} ${quoted(`${service()}/v1/streams/${path}`)}${header} -d '${body}'`;
}

export const toCreate = (id) => curl("PUT", id, '{"model": {"auto": true}}');
export const toSend = (id, inputs = 1) => curl("POST", `${id}/samples`, `{"u": ${inputs === 1 ? 0.1 : `[[${Array(inputs).fill(0.1).join(", ")}]]`}, "y": ${inputs === 1 ? 0.2 : "[0.2]"}}`);
export const toReplay = (id) => `sparsetap send FILE --stream ${id} --url ${quoted(service())}${token.get() ? ` --token ${quoted(token.get())}` : ""}`;
