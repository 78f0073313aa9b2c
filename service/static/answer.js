// One prediction, drawn.

import { element, notice, stretch, table, text, wrappable } from "./dom.js";
import { decimalsBeside, featureTitle, levelTitle, percent, range, rounded, signed } from "./format.js";
import { served } from "./served.js";
import { caseNotices, lacksInterval } from "./warnings.js";

const MOST_BARS = 8;

function sentence({ classification, borderline, threshold }, decimals) {
  const side = classification === "malignant" ? "at or above" : "below";
  const start = `The probability is ${side} the ${percent(threshold, decimals)} threshold, so the case is classified ${classification}`;
  if (borderline) return `${start}, but it is borderline: a model trained on slightly different cases could classify it differently.`;
  return classification === "benign" ? `${start}, which does not rule out cancer.` : `${start}.`;
}

function gauge({ malignancy_probability: probability, interval, threshold }, decimals) {
  const cut = stretch(`cut ${threshold > 0.5 ? "flipped" : ""}`, threshold);
  cut.append(element("span", {}, `threshold ${percent(threshold, decimals)}`));
  const track = text("div", "track", interval && stretch("interval", ...interval), cut, stretch("point", probability));
  const ends = text("div", "ends quiet", element("span", {}, "less likely"), element("span", {}, "more likely"));
  return element("div", { className: "gauge", ariaHidden: "true" }, track, ends);
}

/** Says so if a contribution comes from another value than the one that was sent. */
function substitution({ name, value, level }, answer) {
  if (answer.warnings.some(({ field, code }) => field === name && code === "imputed_value")) {
    return `missing, imputed as ${level === undefined ? rounded(value, 6) : "the training average"}`;
  }
  if (level !== undefined) return false;
  // A file's results may be those of a model that has since been replaced.
  const limits = answer.model_id === served.id ? served.coefficients.get(name) : undefined;
  const clipped = Math.min(Math.max(value, limits?.clip_low ?? -Infinity), limits?.clip_high ?? Infinity);
  return clipped !== value && `${rounded(value, 6)} clipped to ${rounded(clipped, 6)}`;
}

const partTitle = ({ name, level }) => (level ? levelTitle({ column: name, level }) : featureTitle(name));

function contributions(answer) {
  const titled = (title, note) => [wrappable(title), note && text("small", "warning", note)];
  const parts = answer.active_features
    .slice(0, MOST_BARS)
    .map((part) => [titled(partTitle(part), substitution(part, answer)), part.contribution]);
  const rest = answer.active_features.slice(MOST_BARS);
  if (rest.length) {
    const changed = rest.filter((part) => substitution(part, answer)).length;
    const title = titled(`${rest.length} more, together`, changed > 0 && `${changed} clipped or imputed`);
    parts.push([title, rest.reduce((sum, part) => sum + part.contribution, 0)]);
  }
  const reach = 2 * Math.max(1, ...parts.map(([, size]) => Math.abs(size)));
  const rows = parts.map(([name, size]) => {
    const end = 0.5 + size / reach;
    const bar = stretch(size < 0 ? "down" : "up", Math.min(0.5, end), Math.max(0.5, end));
    return [name, text("div", "bar centred", bar), signed(size)];
  });
  const drawn = table(["Feature", "←\xa0lower\xa0risk\xa0· higher\xa0risk\xa0→", "Log-odds"], rows);
  drawn.classList.add("bars");
  return text("div", "scroll", drawn);
}

function stability({ interval, warnings }) {
  if (interval) {
    return (
      `Stability interval ${range(interval)}: how much the probability varies when the model is retrained on ` +
      "resampled cases. It is not a confidence interval."
    );
  }
  return warnings.some(lacksInterval)
    ? "This case lacks features that the stability interval needs, or has extreme values for them, so it is not known whether it is borderline."
    : "This model has no stability interval, so it cannot tell whether a case is borderline.";
}

export function drawAnswer(answer) {
  const decimals = decimalsBeside(answer.threshold, [answer.malignancy_probability]);
  return [
    text(
      "p",
      "verdict",
      element("strong", { id: "probability" }, percent(answer.malignancy_probability, decimals)),
      element("span", {}, "probability of malignancy"),
    ),
    text(
      "p",
      "verdict",
      text("span", `tag ${answer.classification}`, `Classified ${answer.classification}`),
      answer.borderline && text("span", "tag borderline", "Borderline"),
    ),
    element("p", { id: "sentence" }, sentence(answer, decimals)),
    ...caseNotices(answer.warnings),
    gauge(answer, decimals),
    text("p", "quiet", stability(answer)),
    element("h3", {}, "Feature contributions"),
    answer.active_features.length ? contributions(answer) : notice("warning", "The model uses no features."),
    text("p", "quiet", "Each contribution is relative to the average training case."),
    text(
      "div",
      "controls",
      text("span", "quiet", answer.id !== null && wrappable(`Case ${answer.id} · `), `Model ${answer.model_id}`),
      element("button", { type: "button", onclick: () => window.print() }, "Print"),
    ),
  ].filter(Boolean);
}
