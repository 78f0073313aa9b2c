// The view of the model: its card and its coefficients.

import { byId, element, list, stretch, table, text } from "./dom.js";
import { featureTitle, percent, signed } from "./format.js";

const MEASURES = {
  sensitivity: "Sensitivity (cancers found)",
  specificity: "Specificity (benign cases cleared)",
  auc: "AUC",
  calibration_slope: "Calibration slope (1 is ideal)",
  log_loss: "Log-loss",
  brier: "Brier score",
};

function performance(card) {
  const rows = Object.entries(MEASURES).map(([name, title]) => {
    const { estimate, low, high } = card.performance[name];
    return estimate === null ? [title, "not defined", ""] : [title, estimate.toFixed(3), `${low.toFixed(3)} to ${high.toFixed(3)}`];
  });
  return table(["Measure", "Estimate", "95% interval"], rows);
}

function coefficientTable(coefficients) {
  const strongestFirst = (a, b) =>
    Math.abs(b.standardized) - Math.abs(a.standardized) || b.selection_frequency - a.selection_frequency;
  const rows = [...coefficients].sort(strongestFirst).map(({ name, active, standardized, odds_ratio_per_sd, selection_frequency }) => [
    featureTitle(name),
    active ? signed(standardized) : text("span", "quiet", "not used"),
    active && odds_ratio_per_sd.toFixed(2),
    selection_frequency === null
      ? "not measured"
      : text("div", "share", text("div", "bar", stretch("down", 0, selection_frequency)), `${Math.round(100 * selection_frequency)}%`),
  ]);
  return table(["Feature", "Log-odds per SD", "Odds ratio per SD", "Kept in refits"], rows);
}

export function drawModel(card, { coefficients, active_features: active }) {
  byId("model-view").replaceChildren(
    text(
      "section",
      "panel",
      element("h2", {}, `Model ${card.model_id}`),
      element("p", {}, card.intended_use),
      element("h3", {}, "Validated performance"),
      performance(card),
      text("p", "quiet", card.validation),
      element("h3", {}, `Threshold ${percent(card.threshold)}`),
      element("p", {}, card.threshold_reason),
      element("h3", {}, "Limits"),
      list(card.limits),
      text("p", "quiet", `Data: ${card.data.source}.`),
    ),
    text(
      "section",
      "panel",
      element("h2", {}, "Coefficients"),
      text(
        "p",
        "quiet",
        `The model uses ${active.length} of the ${coefficients.length} features. “Kept in refits” is how often a ` +
          "feature was selected when the model was retrained on resampled cases.",
      ),
      coefficientTable(coefficients),
    ),
  );
}
