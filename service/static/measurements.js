// The table of one case's measurements, laid out for the model's features.

import { inputOf, levelsOf } from "./categories.js";
import { byId, element, text, wrappable } from "./dom.js";
import { fold } from "./fold.js";
import { capitalised, count, featureTitle, splitFeature, tidiesNames } from "./format.js";

const STATISTICS = ["mean", "se", "worst"];
const FIELDS = ".measurements :is(input, select)";
/** Each measurement's text or level, by name, in the model's order. Most optional ones have no input at any one time. */
export const values = new Map();
export let columns = 1;
/** The error or warning at a feature, by name. */
const notes = new Map();
let positions = new Map();
let required = new Set();
let active = new Set();
let optional = [];
let folded = null;
/** The training values of each setting that a case must give. */
let settings = new Map();

const choicesOf = (name) => settings.get(name) ?? levelsOf(name);

const inputs = () => byId("case-form").querySelectorAll(FIELDS);

/** Whether the names are every mean, then every standard error, then every worst. */
function inThrees(features) {
  const height = features.length / STATISTICS.length;
  const stem = (position) => features[position % height]?.replace(/_mean$/, "");
  return Number.isInteger(height) && features.every((name, position) => name === `${stem(position)}_${STATISTICS[Math.floor(position / height)]}`);
}

function field(name) {
  if (!choicesOf(name)) return element("input", { inputMode: "decimal" });
  return element("select", {}, ["", ...choicesOf(name)].map((level) => element("option", { value: level }, level)));
}

function cell(name) {
  // A site's own name could be the id of another part of the page.
  const isTidied = tidiesNames() && !settings.has(name);
  const id = isTidied ? name : `feature-${positions.get(name)}`;
  const ariaLabel = (isTidied ? featureTitle(name, " ") : name) + (active.has(name) ? ", used by the model" : "");
  const input = Object.assign(field(name), { id, ariaLabel });
  input.dataset.feature = name;
  input.setAttribute("aria-describedby", `${id}-note`);
  const node = text("td", active.has(name) ? "active" : "", input, element("small", { id: `${id}-note` }));
  update(input);
  return node;
}

const row = (title, names) => element("tr", {}, element("th", { scope: "row" }, wrappable(title)), names.map(cell));

function update(input) {
  const { kind = "", message = "" } = notes.get(input.dataset.feature) ?? {};
  const value = values.get(input.dataset.feature);
  if (input.value !== value) input.value = value;
  input.className = input.nextElementSibling.className = kind;
  input.ariaInvalid = kind === "error" ? "true" : null;
  input.nextElementSibling.textContent = message;
}

/** A level that the drop-down does not offer is dropped, or it would be sent unseen. */
function setValue(name, value) {
  const isOffered = choicesOf(name)?.includes(value) ?? true;
  values.set(name, isOffered ? String(value ?? "") : "");
}

/** Returns whether the features are new. If not, their values stay, although others may now be required. */
export function buildTable(card, activeNames) {
  settings = new Map(card.protocol_columns.map((name) => [name, card.protocol[name]]));
  const measured = [...new Set(card.features.map(inputOf))];
  const names = [...measured, ...settings.keys()];
  const areNew = JSON.stringify(names) !== JSON.stringify([...values.keys()]);
  if (areNew) values.clear();
  for (const name of names) setValue(name, values.get(name));
  positions = new Map(names.map((name, position) => [name, position]));
  required = new Set(card.required_features.map(inputOf));
  active = new Set(activeNames.map(inputOf));
  optional = measured.filter((name) => !required.has(name));
  buildRequired(measured.filter((name) => required.has(name)));
  byId("protocol").hidden = settings.size === 0;
  byId("protocol").tBodies[0].replaceChildren(...[...settings.keys()].map((name) => row(name, [name])));
  buildOptional();
  return areNew;
}

function buildRequired(names) {
  columns = optional.length === 0 && inThrees(names) ? STATISTICS.length : 1;
  const height = names.length / columns;
  const rows = names.slice(0, height).map((name, first) => {
    if (columns === 1) return row(name, [name]);
    return row(splitFeature(name)[0], STATISTICS.map((_, column) => names[first + column * height]));
  });
  const titles = columns > 1 ? ["Mean", element("abbr", { title: "standard error" }, "SE"), "Worst"] : ["Value"];
  const headings = [optional.length ? "Required measurement" : "Measurement", ...titles];
  const table = byId("measurements");
  table.tHead.rows[0].replaceChildren(...headings.map((title) => element("th", { scope: "col" }, title)));
  table.tBodies[0].replaceChildren(...rows);
  table.classList.toggle("single", columns === 1);
}

function buildOptional() {
  byId("optional").replaceChildren();
  byId("all-checked").hidden = optional.length > 0;
  if (optional.length === 0) return;
  let order = optional;
  const drawPage = (names) => text("table", "measurements single", element("tbody", {}, names.map((name) => row(name, [name]))));
  const { node, summary, openAtStart } = fold(() => order, drawPage);
  const bringForward = (first) => {
    order = [...new Set([...first, ...optional])];
    openAtStart();
  };
  folded = { summary, bringForward };
  const purpose = "They do not change the probability. The stability interval, if the model has one, needs some of them.";
  summary.after(text("p", "quiet", purpose));
  byId("optional").append(node);
  countOptional();
}

/** Values that are folded away are still sent, so the summary says that they are there. */
function countOptional() {
  if (optional.length === 0) return;
  const filled = optional.filter((name) => values.get(name).trim()).length;
  folded.summary.textContent = `Optional measurements (${count(filled)} of ${count(optional.length)} filled in)`;
}

export const isMeasurement = (node) => node.matches(FIELDS);

export function setValues(features) {
  for (const name of values.keys()) setValue(name, Object.hasOwn(features, name) ? features[name] : null);
  inputs().forEach(update);
  countOptional();
}

export function takeValue(input) {
  values.set(input.dataset.feature, input.value);
  notes.delete(input.dataset.feature);
  update(input);
  countOptional();
}

/** As typed: the service is the only judge of what a number is. */
export const valuesToSend = () => Object.fromEntries([...values].filter(([name, value]) => required.has(name) || value.trim()));

export function clearIssues() {
  notes.clear();
  inputs().forEach(update);
}

/** The cell already says which feature; the advice after the semicolon is in the full list. */
export function annotateIssues(kind, issues) {
  for (const { field, message } of issues.filter((issue) => values.has(inputOf(issue.field)))) {
    if (settings.has(field)) {
      notes.set(field, { kind, message: `${capitalised(kind)}: choose how this case was measured` });
      continue;
    }
    const afterName = message.slice(message.indexOf(field) + field.length).replace(/^ \(column (['"]).*?\1\)/, "");
    // An unknown level comes first, in quotes, and may itself hold a semicolon.
    const [fault] = afterName.slice(afterName.indexOf(": ") + 2).match(/^((['"]).*?\2 )?[^;]*/);
    notes.set(inputOf(field), { kind, message: `${capitalised(kind)}: ${fault}` });
  }
  inputs().forEach(update);
  const hidden = optional.filter((name) => notes.has(name));
  if (hidden.length) folded.bringForward(hidden);
}
