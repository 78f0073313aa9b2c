// The view of one case. Every event replaces the current case, and the view is then drawn from it.

import { scoreCase } from "./api.js";
import { EMPTY, asJson, asSameCase, caseFrom, forServedModel, missingInputs, withId, withRow, withValue } from "./case.js";
import { byId, element } from "./dom.js";
import { capitalised } from "./format.js";
import { buildFields, drawFields, fieldName } from "./measurements.js";
import { drawOutcome, revealOutcome } from "./outcome.js";
import { readPaste } from "./paste.js";
import { inWords, neededInputs, served } from "./served.js";

// The outcomes of a case that waits for a reply, each with the outcome that follows if the case is edited meanwhile.
const CALCULATING = { message: "Calculating…", ifEdited: { message: "The case was edited. Calculate it again." } };
const READING = {
  message: "Reading the row…",
  ifEdited: { problem: new Error("The form was edited before the pasted row had been read. Paste the row again.") },
};

let current = EMPTY;

function show(next) {
  current = next;
  if (byId("case-id").value !== current.id) byId("case-id").value = current.id;
  drawFields(current);
  drawOutcome(current, () => show(asSameCase(current)));
}

/** The outcome remembers the case that it is about, so that it is known to be out of date after an edit. */
function conclude(next, outcome) {
  const isFinished = next.isFinished || Boolean(outcome.result && !outcome.result.errors);
  show({ ...next, isFinished, outcome: { ...outcome, json: asJson(next), values: next.values } });
  revealOutcome();
}

/** Shows `next` while `request` is under way. Its reply is dropped if the user has done anything else meanwhile. */
async function waitFor(request, next, waiting, onReply) {
  const outcome = { ...waiting };
  show({ ...next, outcome });
  try {
    const reply = await request;
    if (current.outcome === outcome) onReply(reply);
  } catch (problem) {
    if (current.outcome === outcome) conclude(current, { problem });
  }
}

function calculate(next) {
  const sent = { ...next, idIsNew: false, isFinished: next.isFinished || missingInputs(next).length === 0 };
  if (sent.unread.size > 0) {
    conclude(sent, { result: { errors: [...sent.unread.values()] } });
    return;
  }
  waitFor(scoreCase(asJson(sent)), sent, CALCULATING, (result) => {
    conclude(current, { result: inWords(result, sent.values) });
  });
}

/** The form is emptied at once, so no value of the earlier case is left in it if the row is never read. */
function paste(text) {
  const before = current;
  byId("paste").value = "";
  waitFor(readPaste(text), { ...EMPTY, id: before.idIsNew ? before.id : "" }, READING, (row) => {
    const pasted = withRow(forServedModel(before), row);
    const isWhole = neededInputs().every((name) => pasted.values.has(name) || Object.hasOwn(row.form.values, name));
    const next = { ...pasted, isFinished: missingInputs(pasted).length === 0 };
    if (row.errors.length > 0) conclude(next, { result: { errors: row.errors }, isIncomplete: !isWhole });
    else if (isWhole) calculate(next);
    else conclude(next, { isIncomplete: true });
  });
}

function start(next) {
  byId("paste").value = "";
  show(next);
}

/** Shows a row of a file, with the result that it was given. */
export function openCase({ form, result }) {
  start(EMPTY);
  conclude({ ...caseFrom(form, result.errors), isFinished: true }, { result });
}

function edited(input) {
  const before = { ...current, outcome: current.outcome?.ifEdited ?? current.outcome };
  if (input.id === "case-id") show(withId(before, input.value));
  else if (fieldName(input) !== undefined) start(withValue(before, fieldName(input), input.value));
  else show(before);
}

function exampleButton([name, { summary, value }]) {
  const onclick = () => {
    start(EMPTY);
    calculate(caseFrom({ id: value.id, values: value.features }));
  };
  return element("button", { type: "button", title: summary, onclick }, capitalised(name));
}

/** Lays the form out for the served model. The case stays only if the model has the features that the last one had. */
export function useServedModel(examples, hasSameFeatures) {
  byId("examples").replaceChildren(element("span", {}, "Try an example:"), ...Object.entries(examples).map(exampleButton));
  byId("paste").placeholder = served.isWdbc ? "From a spreadsheet" : "From a spreadsheet, with its header";
  byId("imputes").hidden = !served.imputes;
  byId("imputes-levels").hidden = served.categories.size === 0;
  buildFields();
  if (hasSameFeatures) show(forServedModel(current));
  else start(EMPTY);
}

export function setUpForm() {
  const form = byId("case-form");
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (byId("paste").value.trim()) paste(byId("paste").value);
    else calculate(current);
  });
  form.addEventListener("input", (event) => edited(event.target));
  byId("case-id").addEventListener("blur", () => show({ ...current, isTypingId: false }));
  form.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text");
    const hasManyCells = /\S\s*[\t\r\n]\s*\S/.test(text);
    if (event.target.id !== "paste" && !hasManyCells) return;
    event.preventDefault();
    paste(text);
  });
  byId("paste").addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    form.requestSubmit();
  });
  byId("clear").addEventListener("click", () => start(EMPTY));
}

/** Removes a complaint about the key, once another key has been accepted. */
export function forgetKeyProblem() {
  if (current.outcome?.problem?.status === 401) show({ ...current, outcome: null });
}
