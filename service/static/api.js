// The service's routes. Addresses are relative, so the page works under a path prefix.

import { served } from "./served.js";

const CASE_SECONDS = 20;
// By default the service allows 30 seconds each for receiving a file, scoring it and sending the reply.
const FILE_SECONDS = 100;

let key = null;
let handlers = null;

/** `onKeyRefused()` asks for a key. `onOtherModel()` loads the served model, and is awaited before a reply is used. */
export function setUpApi(given) {
  handlers = given;
}

export function useKey(value) {
  key = value;
}

/** Returns the reply's status and its JSON object, which is null if the body is cut short or is anything else. */
async function exchange(path, options, seconds) {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), 1000 * seconds);
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, { ...options, headers, signal: timeout.signal }).catch(() => null);
  const body = await response?.json().catch(() => null);
  clearTimeout(timer);
  if (timeout.signal.aborted) throw new Error(`The service did not answer within ${seconds} seconds. Try again.`);
  if (!response) throw new Error("The service did not respond. Check the connection and try again.");
  return { status: response.status, body };
}

function unreadableReply(status) {
  const fault = status === 200 ? "was cut short, or came from another server" : `was an error (status ${status})`;
  return new Error(`The reply ${fault}. Try again, and tell the administrator if it happens again.`);
}

async function send(path, options = {}, seconds = CASE_SECONDS) {
  if (key && !/^[!-~]+$/.test(key)) throw new Error("An API key cannot contain spaces or non-ASCII characters.");
  const { status, body } = await exchange(path, options, seconds);
  if (status === 200 && body) return body;
  if (status === 401) {
    handlers.onKeyRefused();
    throw Object.assign(new Error("The key was not accepted."), { status });
  }
  if (!Array.isArray(body?.errors)) throw Object.assign(unreadableReply(status), { status });
  const errors = body.errors.filter((issue) => issue.message !== body.detail);
  throw Object.assign(new Error(`Not scored: ${body.detail}.`), { status, errors, detail: body.detail });
}

async function post(path, body, seconds) {
  const reply = await send(path, { method: "POST", body }, seconds);
  if (!reply.model_id) throw unreadableReply(200);
  if (reply.model_id !== served.id) await handlers.onOtherModel();
  return reply;
}

export const get = (path) => send(path);

export async function readRow(row) {
  const reply = await post("page/row", row);
  if (reply.rows > 1) throw new Error(`You pasted ${reply.rows} rows. Paste one row, or use “A file”.`);
  return reply;
}

/** A batch of one, so that a refusal comes with the id of the model that made it. */
export async function scoreCase(json) {
  const reply = await post("predict/batch", `{"cases": [${json}]}`);
  return { model_id: reply.model_id, ...reply.results[0] };
}

export const scoreFile = (bytes) => post("predict/batch?for_page=true", bytes, FILE_SECONDS);
