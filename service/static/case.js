// The view of one case: its table of measurements, and the ways of filling it.

import { drawAnswer } from "./answer.js";
import { score } from "./api.js";
import { byId, element, problemNotice, text } from "./dom.js";
import { capitalised, splitFeature } from "./format.js";

const STATISTICS = 3;
const inputs = new Map();
// Counts changes to the form, so that a slow reply to an earlier state of it is dropped.
let revision = 0;
// Whether the id was typed since the last result. An older one is another patient's, and a pasted row must not take it.
let idIsNew = false;

const typedId = () => byId("case-id").value.trim() || null;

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
    if (byId("paste").value.trim()) readRow(byId("paste").value);
    else calculate();
  });
  byId("case-form").addEventListener("input", (event) => edited(event.target));
  byId("case-form").addEventListener("paste", (event) => {
    const pasted = event.clipboardData.getData("text");
    const manyCells = inputs.has(event.target.id) && /\S[\t\r\n]+\S/.test(pasted);
    if (event.target.id !== "paste" && !manyCells) return;
    event.preventDefault();
    readRow(pasted);
  });
  byId("paste").addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    byId("case-form").requestSubmit();
  });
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
  if (input.id === "case-id") idIsNew = true;
  byId("waiting")?.remove();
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
  idIsNew = false;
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
  reveal();
}

/** On a narrow screen the answer is below the form. */
function reveal() {
  byId("answer-panel").focus({ preventScroll: true });
  byId("answer-title").scrollIntoView({ block: "nearest" });
  (byId("sentence") ?? byId("case-messages")).scrollIntoView({ block: "nearest" });
}

async function request(body, onReply) {
  const asked = ++revision;
  wipe();
  byId("case-messages").append(element("p", { id: "waiting", className: "quiet" }, "Calculating…"));
  try {
    const reply = await score(body);
    if (asked === revision) onReply(reply);
  } catch (problem) {
    if (asked !== revision) return;
    byId("case-messages").replaceChildren(problemNotice(problem));
    reveal();
  }
}

function calculate() {
  // Sent as typed: the service is the only judge of what a number is.
  const features = Object.fromEntries([...inputs].map(([name, input]) => [name, input.value]));
  request(JSON.stringify({ cases: [{ id: typedId(), features }] }), ({ results }) => show(results[0]));
}

/** A column of 30 values, or a block laid out like the table here, becomes one row in canonical order. */
function asRow(pasted) {
  const lines = pasted.trim().split(/\r\n?|\n/).map((line) => line.split("\t"));
  const width = lines[0].length;
  const isBlock = [1, STATISTICS].includes(width) && lines.length * width === inputs.size;
  const isValue = (cell) => /^\s*[\d.,eE+-]{0,25}\s*$/.test(cell);
  if (!isBlock || !lines.every((cells) => cells.length === width && cells.every(isValue))) return pasted;
  return lines[0].flatMap((_, column) => lines.map((cells) => cells[column])).join("\t");
}

function readRow(pasted) {
  request(asRow(pasted), ({ results, notes }) => {
    if (results.length > 1) throw new Error(`That is ${results.length} rows. Paste one, or use “A file”.`);
    openCase({ ...results[0], id: results[0].id ?? (idIsNew ? typedId() : null) }, notes);
  });
}
