// What a prediction's warnings say. One with a code that is not known here is shown in the service's own words.

import { levelsOf } from "./categories.js";
import { list, notice, text } from "./dom.js";
import { capitalised, count, featureTitle, tidiesNames } from "./format.js";

const imputedBy = (fill) => ({ lead: `Missing and replaced by ${fill}`, brief: `missing, so ${fill} was used` });
const OUTSIDE = { lead: "Outside the training range", brief: "outside the training range" };
const IMPUTED_NUMBER = imputedBy("the training median");
const IMPUTED_LEVEL = imputedBy("the training average of its levels");

/** Undefined unless the warning is of a known kind that is about one feature. */
function wording({ code, field }) {
  if (code === "outside_training_range") return OUTSIDE;
  if (code === "imputed_value") return levelsOf(field) ? IMPUTED_LEVEL : IMPUTED_NUMBER;
}

const inFull = ({ field, message }) => (field === null ? capitalised(message) : message).replace(/\.?$/, ".");

export const lacksInterval = (warning) => warning.code === "no_interval";

/** For a row of a table. */
export function briefly(warning) {
  if (lacksInterval(warning)) return "No stability interval: features are missing or far out of range";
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
    notices.push(tidiesNames() ? notice("warning", `${start} ${names.join("; ")}.`) : text("div", "notice warning", start, list(names)));
  }
  return notices;
}

/** One notice for each kind of warning that names no feature, as its cases may be on any page of the table. */
export function fileNotices(rows) {
  const kinds = new Map();
  for (const { position, warnings = [] } of rows) {
    for (const warning of warnings.filter(({ field }) => field === null)) {
      if (!kinds.has(warning.code)) kinds.set(warning.code, { position, warning, cases: 0 });
      kinds.get(warning.code).cases++;
    }
  }
  return [...kinds.values()].map(({ position, warning, cases }) => {
    const which = cases > 1 ? `${count(cases)} cases, such as case ${position}` : `case ${position}`;
    return notice("warning", `Warning for ${which}: ${inFull(warning)}`);
  });
}
