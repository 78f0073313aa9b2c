// What a prediction's warnings say. One with a code that is not known here is shown in the service's own words.

import { list, notice, text } from "./dom.js";
import { asSentence, capitalised, count, featureTitle } from "./format.js";
import { served } from "./served.js";

const imputedBy = (fill) => ({ lead: `Missing and replaced by ${fill}`, brief: `missing, so ${fill} was used` });
const OUTSIDE = { lead: "Outside the training range", brief: "outside the training range" };
const IMPUTED_NUMBER = imputedBy("the training median");
const IMPUTED_LEVEL = imputedBy("the training average of its levels");

/** Undefined unless the warning is of a known kind that is about one feature. */
function wording({ code, field }) {
  if (code === "outside_training_range") return OUTSIDE;
  if (code === "imputed_value") return served.categories.has(field) ? IMPUTED_LEVEL : IMPUTED_NUMBER;
}

const inFull = ({ field, message }) => (field === null ? capitalised(message) : message).replace(/\.?$/, ".");

export const lacksInterval = (warning) => warning.code === "no_interval";

/** For a row of a table. */
export function briefly(warning) {
  if (lacksInterval(warning)) return "No stability interval: features are missing or far out of range";
  if (warning.code === "different_version") return `Another version of ${warning.field}`;
  const known = wording(warning);
  return known ? `${featureTitle(warning.field)}: ${known.brief}` : inFull(warning);
}

export function caseNotices(warnings) {
  const others = warnings.filter((warning) => !wording(warning));
  const notices = others.map((warning) => notice("warning", inFull(warning)));
  for (const kind of [OUTSIDE, IMPUTED_NUMBER, IMPUTED_LEVEL]) {
    const names = warnings.filter((warning) => wording(warning) === kind).map(({ field }) => featureTitle(field));
    if (!names.length) continue;
    const start = `${kind.lead}, so this result is less reliable:`;
    notices.push(served.isWdbc ? notice("warning", `${start} ${names.join("; ")}.`) : text("div", "notice warning", start, list(names)));
  }
  return notices;
}

/** Whether a note on a file is a reason to doubt its results, and so is a banner and not small print. */
export const isFileNotice = ({ code }) => ["absent_columns", "mostly_impossible"].includes(code);

function whichCases(some, all) {
  if (some.length === 1) return `case ${some[0].position}`;
  if (some.length === all.length) return `all ${count(all.length)} scored cases`;
  return `${count(some.length)} cases, such as case ${some[0].position}`;
}

/** The rows that have each kind of warning, with the first warning of that kind. */
function byKind(rows) {
  const kinds = new Map();
  for (const row of rows) {
    for (const warning of row.result.warnings) {
      const kind = `${warning.code} ${warning.field}`;
      if (!kinds.has(kind)) kinds.set(kind, { warning, rows: [] });
      kinds.get(kind).rows.push(row);
    }
  }
  return [...kinds.values()];
}

/** The problems of a file as a whole. Their cases may be on any page of the table. */
export function fileNotices(rows, notes) {
  const scored = rows.filter(({ result }) => !result.errors);
  const lines = notes.filter(isFileNotice).map((note) => asSentence(note.text));
  for (const { warning, rows: some } of byKind(scored)) {
    // The service has a note for a column that is absent, but none for one that is empty.
    const isEmptyColumn =
      warning.code === "imputed_value" && some.length === scored.length && Object.hasOwn(some[0].form.values, warning.field);
    if (isEmptyColumn) lines.push(`The column ${warning.field} has no values, so it is imputed for every case.`);
    else if (!wording(warning)) lines.push(`Warning for ${whichCases(some, scored)}: ${inFull(warning)}`);
  }
  return lines.map((line) => notice("warning", line));
}
