// One prediction, drawn.

import { element, notice, stretch, table, text } from "./dom.js";
import { featureTitle, percent, range, signed } from "./format.js";

const MOST_BARS = 8;

function sentence({ classification, borderline, threshold }) {
  const side = classification === "malignant" ? "at or above" : "below";
  const start = `The probability is ${side} the ${percent(threshold)} threshold, so the case is classified ${classification}`;
  if (borderline) return `${start}, but it is borderline: a model trained on slightly different cases could say otherwise.`;
  return classification === "benign" ? `${start}, which does not rule out cancer.` : `${start}.`;
}

function gauge({ malignancy_probability: probability, interval, threshold }) {
  const cut = stretch(`cut ${threshold > 0.5 ? "flipped" : ""}`, threshold);
  cut.append(element("span", {}, `threshold ${percent(threshold)}`));
  const track = text("div", "track", interval && stretch("interval", ...interval), cut, stretch("point", probability));
  const ends = text("div", "ends quiet", element("span", {}, "less likely"), element("span", {}, "more likely"));
  return element("div", { className: "gauge", ariaHidden: "true" }, track, ends);
}

function contributions(features) {
  const parts = features.slice(0, MOST_BARS).map((part) => [featureTitle(part.name), part.contribution]);
  const rest = features.slice(MOST_BARS);
  if (rest.length) parts.push([`${rest.length} more, together`, rest.reduce((sum, part) => sum + part.contribution, 0)]);
  const reach = 2 * Math.max(1, ...parts.map(([, size]) => Math.abs(size)));
  const rows = parts.map(([name, size]) => {
    const end = 0.5 + size / reach;
    const bar = stretch(size < 0 ? "down" : "up", Math.min(0.5, end), Math.max(0.5, end));
    return [name, text("div", "bar centred", bar), signed(size)];
  });
  const drawn = table(["Feature", "← down · up →", "Log-odds"], rows);
  drawn.classList.add("bars");
  return drawn;
}

export function drawAnswer(answer) {
  const stability = answer.interval
    ? `Stability interval ${range(answer.interval)}: how far the answer moves when the model is retrained on ` +
      "resampled cases. It is not a confidence interval."
    : "This model has no stability interval, so it cannot tell whether a case is borderline.";
  const warned = answer.warnings.map((warning) => featureTitle(warning.field));
  return [
    text(
      "p",
      "verdict",
      element("strong", { id: "probability" }, percent(answer.malignancy_probability)),
      element("span", {}, "probability of malignancy"),
    ),
    text(
      "p",
      "verdict",
      text("span", `tag ${answer.classification}`, `Classified ${answer.classification}`),
      answer.borderline && text("span", "tag borderline", "Borderline"),
    ),
    element("p", { id: "sentence" }, sentence(answer)),
    warned.length > 0 &&
      notice("warning", `Outside the training range, so trust this answer less: ${warned.join("; ")}.`),
    gauge(answer),
    text("p", "quiet", stability),
    element("h3", {}, "What pushed it up and down"),
    answer.active_features.length ? contributions(answer.active_features) : notice("warning", "The model uses no feature."),
    text("p", "quiet", "Each is measured against the average training case."),
    text(
      "div",
      "controls",
      text("span", "quiet", answer.id !== null && `Case ${answer.id} · `, `Model ${answer.model_id}`),
      element("button", { type: "button", onclick: () => window.print() }, "Print"),
    ),
  ].filter(Boolean);
}
