// The view of one case: the ways of filling in its measurements, and asking about them.

import { drawAnswer } from "./answer.js";
import { score } from "./api.js";
import { hasCategories } from "./categories.js";
import { byId, element, problemNotice, text } from "./dom.js";
import { capitalised, tidiesNames } from "./format.js";
import {
  annotateIssues, buildTable, clearIssues, columns, isMeasurement, setValues, takeValue, values, valuesToSend,
} from "./measurements.js";

// Counts changes to the form, so that a slow reply to an earlier state of it is dropped.
let revision = 0;
// Whether the id was typed since the last result. An older one is another patient's, and a pasted row must not take it.
let idIsNew = false;

const typedId = () => byId("case-id").value.trim() || null;

/** A replaced model has new examples. Only a restart can bring other features, and only then is the form emptied. */
export function useModel(card, active, examples) {
  const buttons = Object.entries(examples).map(([name, { summary, value }]) => {
    const onclick = () => {
      fill(value);
      calculate();
    };
    return element("button", { type: "button", title: summary, onclick }, capitalised(name));
  });
  byId("examples").replaceChildren(element("span", {}, "Try an example:"), ...buttons);
  byId("paste").placeholder = tidiesNames() ? "From a spreadsheet" : "From a spreadsheet, with its header";
  byId("imputes").hidden = !card.settings.impute;
  byId("imputes-levels").hidden = !hasCategories();
  if (buildTable(card, active)) clear();
}

export function setUpCase() {
  byId("case-form").addEventListener("submit", (event) => {
    event.preventDefault();
    if (byId("paste").value.trim()) readRow(byId("paste").value);
    else calculate();
  });
  byId("case-form").addEventListener("input", (event) => edited(event.target));
  byId("case-form").addEventListener("paste", (event) => {
    const pasted = event.clipboardData.getData("text");
    const manyCells = isMeasurement(event.target) && /\S[\t\r\n]+\S/.test(pasted);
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
}

/** Show a result from the service, with the values that it read. */
export function openCase(result, notes = []) {
  // The form cannot send an extraction's settings, so it would score these values at the next click.
  const isOtherProtocol = result.errors?.some(({ code }) => code === "different_protocol");
  fill(isOtherProtocol ? { id: result.id, features: {} } : result);
  show(result, notes);
}

function fill({ id, features }) {
  revision++;
  byId("case-id").value = id ?? "";
  byId("paste").value = "";
  setValues(features);
  wipe();
}

function clear() {
  fill({ features: {} });
  byId("case-messages").append(text("p", "quiet", "Try an example, paste a row, or type the measurements and calculate."));
}

function wipe() {
  byId("answer").replaceChildren();
  byId("case-messages").replaceChildren();
  setStale(false);
  clearIssues();
}

function edited(input) {
  revision++;
  if (isMeasurement(input)) takeValue(input);
  if (input.id === "case-id") idIsNew = true;
  byId("waiting")?.remove();
  setStale(byId("answer").hasChildNodes());
}

function setStale(stale) {
  byId("stale").hidden = !stale;
  byId("answer").classList.toggle("stale", stale);
}

function show(result, notes = []) {
  idIsNew = false;
  wipe();
  const issues = result.errors ?? result.warnings;
  annotateIssues(result.errors ? "error" : "warning", issues);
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
  const features = valuesToSend();
  request(JSON.stringify({ cases: [{ id: typedId(), features }] }), ({ results }) => show(results[0]));
}

/** A column of values, or a block laid out like the table here, becomes one row in the model's order. */
function asRow(pasted) {
  const lines = pasted.trim().split(/\r\n?|\n/).map((line) => line.split("\t"));
  const width = lines[0].length;
  const isBlock = [1, columns].includes(width) && lines.length * width === values.size;
  const isValue = (cell) => /^\s*[\d.,eE+-]{0,25}\s*$/.test(cell);
  if (!isBlock || !lines.every((cells) => cells.length === width && cells.every(isValue))) return pasted;
  return lines[0].flatMap((_, column) => lines.map((cells) => cells[column])).join("\t");
}

function readRow(pasted) {
  request(asRow(pasted), ({ results, notes }) => {
    if (results.length > 1) throw new Error(`You pasted ${results.length} rows. Paste one row, or use “A file”.`);
    openCase({ ...results[0], id: results[0].id ?? (idIsNew ? typedId() : null) }, notes);
  });
}
