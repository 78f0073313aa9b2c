// What a prediction's warnings say. One with a code that is not known here is shown in the service's own words.

import { list, notice, text } from "./dom.js";
import { capitalised, count, featureTitle, tidiesNames } from "./format.js";

const ABOUT_A_FEATURE = new Map([
  ["outside_training_range", { lead: "Outside the training range", brief: "outside the training range" }],
  ["imputed_value", { lead: "Missing and replaced by the training median", brief: "missing, so the training median was used" }],
]);

const inFull = ({ field, message }) => (field === null ? capitalised(message) : message).replace(/\.?$/, ".");

export const lacksInterval = (warning) => warning.code === "no_interval";

/** For a row of a table. */
export function briefly(warning) {
  if (lacksInterval(warning)) return "No stability interval: features are missing or far out of range";
  const known = ABOUT_A_FEATURE.get(warning.code);
  return known ? `${featureTitle(warning.field)}: ${known.brief}` : inFull(warning);
}

export function caseNotices(warnings) {
  const others = warnings.filter(({ code }) => !ABOUT_A_FEATURE.has(code));
  const notices = others.map((warning) => notice("warning", inFull(warning)));
  for (const [code, { lead }] of ABOUT_A_FEATURE) {
    const names = warnings.filter((warning) => warning.code === code).map(({ field }) => featureTitle(field));
    if (!names.length) continue;
    const start = `${lead}, so this result is less reliable:`;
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
