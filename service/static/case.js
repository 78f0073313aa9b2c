// The view of one case: its table of measurements, and the ways of filling it.

import { drawAnswer } from "./answer.js";
import { score } from "./api.js";
import { byId, element, notice, problemNotice, text } from "./dom.js";
import { capitalised, splitFeature } from "./format.js";

const STATISTICS = 3;
const inputs = new Map();
// Counts changes to the form, so that a slow reply to an earlier state of it is dropped.
let revision = 0;

export function setUpCase(examples) {
  buildTable(Object.keys(Object.values(examples)[0].value.features));
  for (const [name, { summary, value }] of Object.entries(examples)) {
    const onclick = () => {
      fill(value);
      calculate();
    };
    byId("examples").append(element("button", { type: "button", title: summary, onclick }, capitalised(name)));
  }
  byId("case-form").addEventListener("submit", (event) => {
    event.preventDefault();
    calculate();
  });
  byId("case-form").addEventListener("input", (event) => (event.target.id === "paste" ? null : edited(event.target)));
  byId("case-form").addEventListener("paste", (event) => {
    const pasted = event.clipboardData.getData("text");
    if (event.target.id !== "paste" && !/\S[\t\r\n]+\S/.test(pasted)) return;
    event.preventDefault();
    readRow(pasted);
  });
  byId("paste").addEventListener("change", (event) => event.target.value.trim() && readRow(event.target.value));
  byId("clear").addEventListener("click", clear);
  clear();
}

export function markActive(names) {
  for (const [name, input] of inputs) {
    input.parentElement.classList.toggle("active", names.includes(name));
    input.ariaLabel = splitFeature(name).join(" ") + (names.includes(name) ? ", used by the model" : "");
  }
}

/** Show a result from the service, with the values that it read. */
export function openCase(result, notes = []) {
  fill(result);
  show(result, notes);
}

function buildTable(features) {
  const measurements = features.length / STATISTICS;
  for (let row = 0; row < measurements; row++) {
    const cells = features
      .filter((_, position) => position % measurements === row)
      .map((name) => {
        const input = element("input", { id: name, inputMode: "decimal" });
        input.setAttribute("aria-describedby", `${name}-note`);
        inputs.set(name, input);
        return element("td", {}, input, element("small", { id: `${name}-note` }));
      });
    const heading = element("th", { scope: "row" }, splitFeature(features[row])[0]);
    byId("measurements").tBodies[0].append(element("tr", {}, heading, cells));
  }
}

function fill({ id, features }) {
  revision++;
  byId("case-id").value = id ?? "";
  byId("paste").value = "";
  for (const [name, input] of inputs) input.value = features[name] ?? "";
  wipe();
}

function clear() {
  fill({ features: {} });
  byId("case-messages").append(text("p", "quiet", "Try a real case, paste a row, or type the measurements and calculate."));
}

function wipe() {
  byId("answer").replaceChildren();
  byId("case-messages").replaceChildren();
  setStale(false);
  for (const input of inputs.values()) annotate(input, "", "");
}

function edited(input) {
  revision++;
  if (inputs.has(input.id)) annotate(input, "", "");
  setStale(byId("answer").hasChildNodes());
}

function setStale(stale) {
  byId("stale").hidden = !stale;
  byId("answer").classList.toggle("stale", stale);
}

function annotate(input, kind, message) {
  input.className = input.nextElementSibling.className = kind;
  input.ariaInvalid = kind === "error" ? "true" : null;
  input.nextElementSibling.textContent = message;
}

function show(result, notes = []) {
  wipe();
  const kind = result.errors ? "error" : "warning";
  const issues = result.errors ?? result.warnings;
  for (const { field, message } of issues.filter((issue) => inputs.has(issue.field))) {
    // The cell already says which feature; the advice after the semicolon is in the full list.
    const reason = message.slice(message.indexOf(": ") + 2).split(";")[0];
    annotate(inputs.get(field), kind, `${capitalised(kind)}: ${reason}`);
  }
  if (result.errors) byId("case-messages").append(problemNotice({ message: "Not scored.", errors: issues }));
  else byId("answer").append(...drawAnswer(result));
  byId("case-messages").append(...notes.map((note) => text("p", "quiet", `${capitalised(note)}.`)));
  byId("answer-panel").focus({ preventScroll: true });
  byId("answer-title").scrollIntoView({ block: "nearest" });
  byId("sentence")?.scrollIntoView({ block: "nearest" });
}

async function request(body, onReply) {
  const asked = ++revision;
  try {
    const reply = await score(body);
    if (asked === revision) onReply(reply);
  } catch (problem) {
    if (asked !== revision) return;
    wipe();
    byId("case-messages").append(problemNotice(problem));
  }
}

function calculate() {
  // Sent as typed: the service is the only judge of what a number is.
  const features = Object.fromEntries([...inputs].map(([name, input]) => [name, input.value]));
  const id = byId("case-id").value.trim() || null;
  request(JSON.stringify({ cases: [{ id, features }] }), ({ results }) => show(results[0]));
}

function readRow(pasted) {
  fill({ features: {} });
  const lines = pasted.trim().split(/\r\n?|\n/);
  const isColumn = lines.length === inputs.size && lines.every((line) => /^\s*[\d.,eE+-]*\s*$/.test(line) && line.length < 30);
  request(isColumn ? lines.join("\t") : pasted, ({ results, notes }) => {
    if (results.length === 1) openCase(results[0], notes);
    else byId("case-messages").append(notice("error", `That is ${results.length} rows. Paste one, or use “A file”.`));
  });
}
