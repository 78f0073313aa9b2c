// The service's public routes. Addresses are relative, so the page works under a path prefix.

import { inWords } from "./categories.js";

let key = null;
let onKeyRefused = () => {};
let modelId = null;
let onModelChanged = () => {};

export function whenModelChanges(from, onChanged) {
  modelId = from;
  onModelChanged = onChanged;
}

export function useKey(value, onRefused) {
  key = value;
  onKeyRefused = onRefused;
}

async function send(path, options = {}) {
  if (key && !/^[!-~]+$/.test(key)) throw new Error("An API key cannot contain spaces or non-ASCII characters.");
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Error("The service did not respond. Check the connection and try again.");
  });
  if (response.ok) return response;
  if (response.status === 401) {
    onKeyRefused();
    throw new Error("The key was not accepted.");
  }
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `the service responded with status ${response.status}`;
  throw Object.assign(new Error(`Not scored: ${detail}.`), {
    errors: problem.errors?.filter((issue) => issue.message !== detail),
  });
}

export const get = async (path) => (await send(path)).json();

/** `body` is JSON text or a table. */
export async function score(body) {
  const reply = await (await send("predict/batch?echo=true", { method: "POST", body })).json();
  if (reply.model_id !== modelId) await onModelChanged();
  return { ...reply, results: reply.results.map(inWords) };
}

export async function scoreAsCsv(body) {
  return (await send("predict/batch", { method: "POST", body, headers: { Accept: "text/csv" } })).text();
}
