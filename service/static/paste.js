// Pasted text on its way to the service, which reads it as it would read a table.

import { readRow } from "./api.js";
import { served } from "./served.js";

const isFraction = (cell) => /^\s*-?\d*[.,]\d*[1-9]/.test(cell);
const isWord = (cell) => /[^\d\s.,eE+-]/.test(cell);

/** A column of WDBC's values, or a block laid out like the form, becomes one row in the model's order. */
function asRow(pasted) {
  const lines = pasted.trim().split(/\r\n?|\n/).map((line) => line.split("\t"));
  const width = lines[0].length;
  const isBlock = [1, 3].includes(width) && lines.every((cells) => cells.length === width);
  const cells = lines[0].flatMap((_, column) => lines.map((line) => line[column]));
  const holdsRows = cells.some((cell) => cell?.length > 25);
  return isBlock && cells.length === served.inputs.size && !holdsRows ? cells.join("\t") : pasted;
}

/**
 * With no header, the service cannot place a row that has a word among its numbers. If the numbers span exactly the
 * model's features, the words are taken out, and returned under the names of their fields.
 */
function takeOutWords(row) {
  const line = row.replace(/[\r\n]+$/, "");
  const separator = ["\t", ";"].find((mark) => line.includes(mark)) ?? ",";
  const cells = line.split(separator);
  const first = cells.findIndex(isFraction);
  const span = cells.findLastIndex(isFraction) - first + 1;
  if (/[\r\n"]/.test(line) || span !== served.inputs.size) return { row, words: {} };
  const words = {};
  for (const [position, name] of [...served.inputs].entries()) {
    if (!isWord(cells[first + position])) continue;
    words[name] = cells[first + position].trim();
    cells[first + position] = "";
  }
  return { row: cells.join(separator), words };
}

/** Returns the row's `form`, and the `errors` and `notes` of reading it. Only WDBC's features need no header. */
export async function readPaste(pasted) {
  if (!served.isWdbc) return readRow(pasted);
  const { row, words } = takeOutWords(asRow(pasted));
  const reply = await readRow(row);
  return { ...reply, form: { ...reply.form, values: { ...reply.form.values, ...words } } };
}
