// The view of a file: a sortable table of its results.

import { score, scoreAsCsv } from "./api.js";
import { byId, element, list, problemNotice, text } from "./dom.js";
import { capitalised, percent, range } from "./format.js";
import { briefly, fileNotices } from "./warnings.js";

const PAGE_ROWS = 100;
const collator = new Intl.Collator(undefined, { numeric: true });
const outcome = (row) => (row.errors ? "Refused" : capitalised(row.classification) + (row.borderline ? ", borderline" : ""));
const notes = (row) => row.errors?.map((issue) => issue.message) ?? row.warnings.map(briefly);
const COLUMNS = [
  { title: "Case", key: (row) => row.position, cell: openButton },
  { title: "Id", key: (row) => String(row.id ?? "") },
  {
    title: "Probability",
    key: (row) => row.malignancy_probability ?? -1,
    cell: (row) => !row.errors && percent(row.malignancy_probability),
  },
  { title: "Stability interval", key: (row) => row.interval?.[0] ?? -1, cell: (row) => row.interval && range(row.interval) },
  { title: "Result", key: outcome },
  { title: "Notes", key: (row) => notes(row).join(), cell: (row) => notes(row).length > 0 && list(notes(row)) },
];

let upload = null;
let rows = [];
let page = 0;
let onOpen;
/** A file can be dropped before the model is known, and its results are worded for the model. */
let modelIsKnown;

export function setUpFile(known, openCase) {
  modelIsKnown = known;
  onOpen = openCase;
  byId("results").tHead.rows[0].append(
    ...COLUMNS.map((column) => {
      const heading = element("th", { scope: "col" });
      heading.append(element("button", { type: "button", onclick: () => sort(column, heading) }, column.title));
      return heading;
    }),
  );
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
  byId("download").addEventListener("click", () => download().catch(report));
  byId("previous").addEventListener("click", () => draw(page - 1));
  byId("next").addEventListener("click", () => draw(page + 1));
}

const report = (problem) => byId("file-messages").replaceChildren(problemNotice(problem));

async function read(file) {
  const mine = (upload = { name: file.name });
  byId("file-results").hidden = true;
  byId("file-messages").replaceChildren(text("p", "quiet", `Reading ${file.name}…`));
  try {
    // Kept, so that the download is of these bytes even if the file then changes.
    mine.bytes = await file.arrayBuffer();
    await modelIsKnown;
    const reply = await score(mine.bytes);
    mine.modelId = reply.model_id;
    if (upload === mine) showResults(file.name, reply);
  } catch (problem) {
    if (upload === mine) report(problem);
  }
}

function showResults(name, reply) {
  rows = reply.results.map((result, index) => ({ ...result, position: index + 1 }));
  const count = (test) => rows.filter(test).length;
  const scored = count((row) => !row.errors);
  // A case with no interval is not known to be borderline, or not to be.
  const unknown = count((row) => row.interval === null);
  const kinds = [`${count((row) => row.classification === "malignant")} malignant`];
  if (unknown === 0 || unknown < scored) kinds.push(`${count((row) => row.borderline)} borderline`);
  if (unknown > 0) kinds.push(`${unknown} with no stability interval`);
  byId("file-summary").textContent = `${name}: ${scored} scored (${kinds.join(", ")}), ${rows.length - scored} refused`;
  const lines = [...(reply.notes ?? []), `model ${reply.model_id}`];
  byId("file-messages").replaceChildren(text("p", "quiet", lines.map((line) => `${capitalised(line)}. `)), ...fileNotices(rows));
  markSorted(byId("results").tHead.rows[0].cells[0], "ascending");
  byId("file-results").hidden = false;
  draw(0);
}

function markSorted(heading, direction) {
  for (const cell of heading.parentElement.cells) cell.ariaSort = cell === heading ? direction : null;
}

function sort({ key }, heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  markSorted(heading, sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  rows.sort((a, b) => sign * compare(key(a), key(b)) || a.position - b.position);
  draw(0);
}

function openButton(row) {
  return element("button", { type: "button", onclick: () => onOpen(row) }, `Open ${row.position}`);
}

function draw(number) {
  page = number;
  const first = page * PAGE_ROWS;
  const shown = rows.slice(first, first + PAGE_ROWS);
  const cells = (row) => COLUMNS.map(({ key, cell = key }) => element("td", {}, cell(row)));
  byId("results").tBodies[0].replaceChildren(...shown.map((row) => text("tr", row.errors ? "refused" : "", cells(row))));
  byId("shown").textContent = `${first + 1} to ${first + shown.length} of ${rows.length}`;
  byId("pager").hidden = rows.length <= PAGE_ROWS;
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= rows.length;
}

async function download() {
  const { name, bytes, modelId } = upload;
  const results = await scoreAsCsv(bytes);
  if (!results.trimEnd().endsWith(modelId)) {
    if (upload.bytes === bytes) await read(new File([bytes], name));
    throw new Error("The model has been replaced, so the file was scored again. Check the table, then download.");
  }
  // Without a byte-order mark, Excel garbles ids that are not ASCII.
  const href = URL.createObjectURL(new Blob(["\ufeff", results], { type: "text/csv" }));
  element("a", { href, download: `${name.replace(/\.[^.]*$/, "")}-results.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
