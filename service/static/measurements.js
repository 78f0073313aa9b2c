// The table of one case's measurements, laid out for the model's features.

import { byId, element } from "./dom.js";
import { capitalised, featureTitle, splitFeature, tidiesNames } from "./format.js";

const STATISTICS = ["mean", "se", "worst"];
/** Each feature's input, by name, in the model's order. */
export const inputs = new Map();
export let columns = 1;

/** Whether the names are every mean, then every standard error, then every worst. */
function inThrees(features) {
  const count = features.length / STATISTICS.length;
  const stem = (position) => features[position % count]?.replace(/_mean$/, "");
  return Number.isInteger(count) && features.every((name, position) => name === `${stem(position)}_${STATISTICS[Math.floor(position / count)]}`);
}

export function buildTable(features) {
  inputs.clear();
  columns = inThrees(features) ? STATISTICS.length : 1;
  const cells = features.map((name, position) => {
    // A site's own name could be the id of another part of the page.
    const id = tidiesNames() ? name : `feature-${position}`;
    const input = element("input", { id, inputMode: "decimal" });
    input.setAttribute("aria-describedby", `${id}-note`);
    inputs.set(name, input);
    return element("td", {}, input, element("small", { id: `${id}-note` }));
  });
  const count = features.length / columns;
  const rows = features.slice(0, count).map((name, row) => {
    const heading = element("th", { scope: "row" }, columns > 1 ? splitFeature(name)[0] : name);
    return element("tr", {}, heading, cells.filter((_, position) => position % count === row));
  });
  const titles = columns > 1 ? ["Mean", element("abbr", { title: "standard error" }, "SE"), "Worst"] : ["Value"];
  const table = byId("measurements");
  table.tHead.rows[0].replaceChildren(...["Measurement", ...titles].map((title) => element("th", { scope: "col" }, title)));
  table.tBodies[0].replaceChildren(...rows);
  table.classList.toggle("single", columns === 1);
}

export function markActive(names) {
  const active = new Set(names);
  for (const [name, input] of inputs) {
    input.parentElement.classList.toggle("active", active.has(name));
    input.ariaLabel = featureTitle(name, " ") + (active.has(name) ? ", used by the model" : "");
  }
}

export const isMeasurement = (node) => node.matches("#measurements input");

export function annotate(input, kind, message) {
  input.className = input.nextElementSibling.className = kind;
  input.ariaInvalid = kind === "error" ? "true" : null;
  input.nextElementSibling.textContent = message;
}

/** The cell already says which feature; the advice after the semicolon is in the full list. */
export function annotateIssues(kind, issues) {
  for (const { field, message } of issues.filter((issue) => inputs.has(issue.field))) {
    const afterName = message.slice(message.indexOf(field) + field.length).replace(/^ \(column (['"]).*?\1\)/, "");
    annotate(inputs.get(field), kind, `${capitalised(kind)}: ${afterName.slice(afterName.indexOf(": ") + 2).split(";")[0]}`);
  }
}
