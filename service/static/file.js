// The view of a file: a sortable table of its results. Like a case, the scored file is one value.

import { scoreFile } from "./api.js";
import { byId, element, list, problemNotice, text, wrappable } from "./dom.js";
import { asSentence, capitalised, count, decimalsBeside, percent, range } from "./format.js";
import { inWords, served } from "./served.js";
import { briefly, fileNotices, isFileNotice } from "./warnings.js";

const PAGE_ROWS = 100;
const TOO_LARGE = 413;
const collator = new Intl.Collator(undefined, { numeric: true });

const idOf = ({ form }) => String(form.id ?? `row ${form.row}`);
const notesOf = ({ result }) => result.errors?.map((issue) => issue.message) ?? result.warnings.map(briefly);

function verdictOf({ result }) {
  if (result.errors) return "Refused";
  return capitalised(result.classification) + (result.borderline ? ", borderline" : "");
}

/** A probability that would look equal to the threshold gets as many decimals as the threshold has in this file. */
function probabilityOf({ result }) {
  if (result.errors) return null;
  const looksEqual = percent(result.malignancy_probability) === percent(result.threshold);
  return percent(result.malignancy_probability, looksEqual ? file.decimals : 1);
}

const COLUMNS = [
  { title: "Case", key: (row) => row.position, cell: openButton },
  { title: "Id", key: idOf, cell: (row) => text("span", row.form.id === null ? "quiet" : "", wrappable(idOf(row))) },
  { title: "Probability", key: ({ result }) => result.malignancy_probability ?? -1, cell: probabilityOf },
  {
    title: "Stability interval",
    key: ({ result }) => result.interval?.[0] ?? -1,
    cell: ({ result }) => result.interval && range(result.interval),
  },
  { title: "Result", key: verdictOf, cell: verdictOf },
  { title: "Notes", key: (row) => notesOf(row).join(), cell: (row) => notesOf(row).length > 0 && list(notesOf(row)) },
];

// The file's `name`, with its `problem`, or with its `rows`, their `csv` and the `decimals` of its threshold.
let file = null;
let page = 0;
let onOpen;
// A file can be dropped before the model is known, and its results are worded for the model.
let firstModel;

export function setUpFile(modelIsKnown, openCase) {
  firstModel = modelIsKnown;
  onOpen = openCase;
  byId("results").tHead.rows[0].append(...COLUMNS.map(heading));
  byId("file-input").addEventListener("change", ({ target }) => {
    if (target.files.length) read(target.files[0]);
    target.value = ""; // so that the same file, once fixed, can be chosen again
  });
  // On the whole window, or a near miss would make the browser leave the page for the file.
  window.addEventListener("dragover", (event) => event.preventDefault());
  window.addEventListener("drop", (event) => {
    const { files } = event.dataTransfer;
    if (!files.length) return;
    event.preventDefault();
    location.hash = "#file";
    if (files.length === 1) read(files[0]);
    else report(new Error("Drop one file at a time."));
  });
  byId("download").addEventListener("click", download);
  byId("only-refused").addEventListener("change", () => draw(0));
  byId("previous").addEventListener("click", () => draw(page - 1));
  byId("next").addEventListener("click", () => draw(page + 1));
}

/** Removes a complaint about the key, once another key has been accepted. */
export function forgetFileKeyProblem() {
  if (file?.problem?.status === 401) byId("file-messages").replaceChildren();
}

/** The service's advice, after the semicolon, is for a program that sends requests. */
function overLimit({ detail }) {
  const limit = detail ? `: ${detail.split(";")[0]}` : "";
  const advice = "Split it, or score it with the command “cytorisk predict”.";
  return new Error(`The file is too large for this service${limit}. ${advice}`);
}

function report(problem) {
  file = { problem };
  byId("file-results").hidden = true;
  byId("file-messages").replaceChildren(problemNotice(problem.status === TOO_LARGE ? overLimit(problem) : problem));
}

async function read(upload) {
  const reading = { name: upload.name };
  file = reading;
  byId("file-results").hidden = true;
  byId("file-messages").replaceChildren(text("p", "quiet", `Reading ${upload.name}…`));
  try {
    const bytes = await upload.arrayBuffer();
    await firstModel;
    const reply = await scoreFile(bytes);
    if (file === reading) showResults(upload.name, reply);
  } catch (problem) {
    if (file === reading) report(problem);
  }
}

function summary(name, results) {
  const number = (test) => results.filter(test).length;
  const scored = number((result) => !result.errors);
  // A case with no interval is not known to be borderline, or not to be.
  const unknown = number((result) => result.interval === null);
  const kinds = [`${count(number((result) => result.classification === "malignant"))} malignant`];
  if (unknown === 0 || unknown < scored) kinds.push(`${count(number((result) => result.borderline))} borderline`);
  if (unknown > 0) kinds.push(`${count(unknown)} with no stability interval`);
  return `${name}: ${count(scored)} scored (${kinds.join(", ")}), ${count(results.length - scored)} refused`;
}

function showResults(name, { model_id: modelId, results, forms, notes, csv }) {
  const rows = forms.map((form, index) => {
    const result = inWords(results[index], new Map(Object.entries(form.values)));
    return { form, result, position: index + 1 };
  });
  const scored = results.filter((result) => !result.errors);
  const threshold = scored[0]?.threshold ?? served.threshold;
  const decimals = decimalsBeside(threshold, scored.map((result) => result.malignancy_probability));
  file = { name, rows, csv, decimals };
  const smallPrint = notes.filter((note) => !isFileNotice(note)).map((note) => `${asSentence(note.text)} `);
  byId("file-messages").replaceChildren(...fileNotices(rows, notes));
  byId("file-notes").replaceChildren(...smallPrint.map(wrappable));
  byId("file-summary").replaceChildren(wrappable(summary(name, results)));
  byId("file-threshold").textContent =
    `A case is classified malignant at or above the ${percent(threshold, decimals)} threshold of model ${modelId}.`;
  byId("only-refused").checked = false;
  byId("only-refused").parentElement.hidden = scored.length === rows.length;
  markSorted(byId("results").tHead.rows[0].cells[0], "ascending");
  byId("file-results").hidden = false;
  draw(0);
}

function heading(column) {
  const node = element("th", { scope: "col" });
  node.append(element("button", { type: "button", onclick: () => sort(column, node) }, column.title));
  return node;
}

function markSorted(sorted, direction) {
  for (const cell of sorted.parentElement.cells) cell.ariaSort = cell === sorted ? direction : null;
}

function sort({ key }, sorted) {
  const sign = sorted.ariaSort === "ascending" ? -1 : 1;
  markSorted(sorted, sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  file.rows.sort((a, b) => sign * compare(key(a), key(b)) || a.position - b.position);
  draw(0);
}

function openButton(row) {
  return element("button", { type: "button", onclick: () => onOpen(row) }, text("span", "screen-only", "Open "), `${row.position}`);
}

function draw(number) {
  page = number;
  const onlyRefused = byId("only-refused").checked;
  const rows = file.rows.filter(({ result }) => result.errors || !onlyRefused);
  const first = page * PAGE_ROWS;
  const shown = rows.slice(first, first + PAGE_ROWS);
  const cells = (row) => COLUMNS.map(({ cell }) => element("td", {}, cell(row)));
  byId("results").tBodies[0].replaceChildren(...shown.map((row) => text("tr", row.result.errors ? "refused" : "", cells(row))));
  const part = `${count(first + 1)} to ${count(first + shown.length)} of ${count(rows.length)}`;
  byId("shown").textContent = part;
  byId("partial").hidden = shown.length === file.rows.length;
  byId("partial").textContent =
    `This print has only ${count(shown.length)} of the file’s ${count(file.rows.length)} cases ` +
    `(${onlyRefused ? "refused cases " : ""}${part}). The download has them all.`;
  byId("pager").hidden = rows.length <= PAGE_ROWS;
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= rows.length;
}

function download() {
  // Without a byte-order mark, Excel garbles ids that are not ASCII.
  const href = URL.createObjectURL(new Blob(["\ufeff", file.csv], { type: "text/csv" }));
  element("a", { href, download: `${file.name.replace(/\.[^.]*$/, "")}-results.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
