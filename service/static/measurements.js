// The form's fields: laid out for the served model, and drawn from a case.

import { EMPTY, missingInputs } from "./case.js";
import { byId, element, text, wrappable } from "./dom.js";
import { fold } from "./fold.js";
import { capitalised, count, featureTitle, splitFeature } from "./format.js";
import { choicesOf, inputOf, served } from "./served.js";

const STATISTICS = ["mean", "se", "worst"];

// What was last drawn. Most optional values have no field at any one time, and get one when their page is shown.
let drawn = EMPTY;
let marks = new Map();
let folded = null;

/** The name of the value that a node of the form holds, or undefined. */
export const fieldName = (node) => node.dataset.feature;

/** Whether the names are every mean, then every standard error, then every worst. */
function inThrees(names) {
  const height = names.length / STATISTICS.length;
  const stems = names.slice(0, height).map((name) => name.replace(/_mean$/, ""));
  const expected = STATISTICS.flatMap((statistic) => stems.map((stem) => `${stem}_${statistic}`));
  return JSON.stringify(names) === JSON.stringify(expected);
}

function cell(name) {
  // A site's own name could be the id of another part of the page.
  const isTidied = served.isWdbc && !served.protocol.has(name);
  const id = isTidied ? name : `feature-${[...served.inputs].indexOf(name)}`;
  const isActive = served.active.has(name);
  const ariaLabel = (isTidied ? featureTitle(name, " ") : name) + (isActive ? ", used by the model" : "");
  const input = choicesOf(name) ? element("select", { id, ariaLabel }) : element("input", { id, ariaLabel, inputMode: "decimal" });
  input.dataset.feature = name;
  input.setAttribute("aria-describedby", `${id}-note`);
  const node = text("td", isActive ? "active" : "", input, element("small", { id: `${id}-note` }));
  drawField(input);
  return node;
}

const row = (title, names) => element("tr", {}, element("th", { scope: "row" }, wrappable(title)), names.map(cell));

function singleRow(name) {
  const node = row(name, [name]);
  const level = served.blankLevels.get(name);
  if (level !== undefined) node.cells[0].append(text("small", "quiet", `A blank cell is “${level}”`));
  return node;
}

const singleRows = (names) => names.map(singleRow);

function buildRequired() {
  const names = served.required;
  const isGrid = served.optional.length === 0 && inThrees(names);
  const height = names.length / STATISTICS.length;
  const gridRow = (name, first) => row(splitFeature(name)[0], STATISTICS.map((_, column) => names[first + column * height]));
  const titles = isGrid ? ["Mean", element("abbr", { title: "standard error" }, "SE"), "Worst"] : ["Value"];
  const headings = [served.optional.length ? "Required measurement" : "Measurement", ...titles];
  const table = byId("measurements");
  table.tHead.rows[0].replaceChildren(...headings.map((title) => element("th", { scope: "col" }, title)));
  table.tBodies[0].replaceChildren(...(isGrid ? names.slice(0, height).map(gridRow) : singleRows(names)));
  table.classList.toggle("single", !isGrid);
}

function buildOptional() {
  byId("optional").replaceChildren();
  byId("all-checked").hidden = served.optional.length > 0;
  if (served.optional.length === 0) return;
  const markedFirst = () => [...new Set([...markedOptional(), ...served.optional])];
  folded = fold(markedFirst, (names) => text("table", "measurements single", element("tbody", {}, singleRows(names))));
  const purpose = "They do not change the probability. The stability interval, if the model has one, needs some of them.";
  folded.summary.after(text("p", "quiet", purpose));
  byId("optional").append(folded.node);
}

export function buildFields() {
  buildRequired();
  byId("protocol").hidden = served.protocol.size === 0;
  byId("protocol").tBodies[0].replaceChildren(...singleRows([...served.protocol.keys()]));
  buildOptional();
}

/** The field already says which feature it is, and the advice after the semicolon is in the list beside the form. */
function faultOf({ field, message }) {
  if (served.protocol.has(field)) return "choose how this case was measured";
  const afterName = message.slice(message.indexOf(field) + field.length).replace(/^ \(column (['"]).*?\1\)/, "");
  // An unknown level comes first, in quotes, and may itself hold a semicolon.
  return afterName.slice(afterName.indexOf(": ") + 2).match(/^((['"]).*?\2 )?[^;]*/)[0];
}

/** The error or warning at each field. It goes when the field is edited. */
function marksOf(current) {
  const { result, values, isIncomplete } = current.outcome ?? {};
  const found = new Map();
  const mark = (name, kind, fault) => found.set(name, { kind, message: `${capitalised(kind)}: ${fault}` });
  if (isIncomplete || result?.errors?.some(({ code }) => code === "missing_feature")) {
    for (const name of missingInputs(current)) found.set(name, { kind: "error", message: "Missing" });
  }
  for (const issue of result?.errors ?? result?.warnings ?? []) {
    const name = inputOf(issue.field);
    const isUnchanged = values.get(name) === current.values.get(name);
    if (served.inputs.has(name) && isUnchanged) mark(name, result.errors ? "error" : "warning", faultOf(issue));
  }
  for (const [name, issue] of current.unread) mark(name, "error", faultOf(issue));
  return found;
}

const markedOptional = () => served.optional.filter((name) => marks.has(name));

/** A pasted level that the model does not know is offered too, so that the field shows what would be sent. */
function drawOptions(select, value) {
  const levels = [...new Set(["", ...choicesOf(fieldName(select)), value])];
  const offered = [...select.options].map((option) => option.value);
  if (JSON.stringify(offered) === JSON.stringify(levels)) return;
  // Where a blank cell is a level, an option with no text would look like that level.
  const notGiven = served.blankLevels.has(fieldName(select)) ? "(not given)" : "";
  select.replaceChildren(...levels.map((level) => element("option", { value: level }, level || notGiven)));
}

function drawField(input) {
  const name = fieldName(input);
  const { kind = "", message = "" } = marks.get(name) ?? {};
  const value = drawn.values.get(name) ?? "";
  if (choicesOf(name)) drawOptions(input, value);
  if (input.value !== value) input.value = value;
  input.className = kind || (drawn.carried.has(name) ? "carried" : "");
  input.ariaInvalid = kind === "error" ? "true" : null;
  input.nextElementSibling.className = kind;
  input.nextElementSibling.textContent = message;
}

export function drawFields(current) {
  const isNewOutcome = current.outcome !== drawn.outcome;
  drawn = current;
  marks = marksOf(current);
  byId("case-form").querySelectorAll("[data-feature]").forEach(drawField);
  byId("extraction").hidden = current.extraction.size === 0;
  if (served.optional.length === 0) return;
  // Values that are folded away are still sent, so the summary says that they are there.
  const filled = served.optional.filter((name) => current.values.get(name)?.trim()).length;
  folded.summary.textContent = `Optional measurements (${count(filled)} of ${count(served.optional.length)} filled in)`;
  if (isNewOutcome && current.outcome?.result && markedOptional().length > 0) folded.openAtStart();
}
