// The view of the model: its card and its coefficients.

import { byId, element, list, stretch, table, text, wrappable } from "./dom.js";
import { fold } from "./fold.js";
import { count, featureTitle, percent, rounded, signed } from "./format.js";
import { served } from "./served.js";

// More unused features than this are folded away.
const MOST_UNUSED = 30;
const DIGITS = 8;
const PREPARATION = { fill: "If missing", clip_low: "Lower limit", clip_high: "Upper limit" };

const hasCategories = () => served.categories.size > 0;

// `metrics` are the properties of the API's Performance schema, each with its title and description.
function performance(card, metrics) {
  const { best_single_feature: single, sites } = card;
  const figures = [
    ...Object.entries(card.performance).map(([name, figure]) => [
      [metrics[name].title, element("br"), text("small", "quiet", metrics[name].description)],
      figure,
    ]),
    single && [wrappable(`AUC of the best single feature (${featureTitle(single.name)})`), single.auc],
    sites && ["AUC within sites", sites.within_site_auc],
    sites && ["AUC leaving one site out", sites.leave_one_site_out_auc],
  ];
  const rows = figures.filter(Boolean).map(([title, { estimate, low, high }]) =>
    estimate === null ? [title, "not defined", ""] : [title, estimate.toFixed(3), `${low.toFixed(3)} to ${high.toFixed(3)}`],
  );
  return table(["Metric", "Estimate", "95% interval"], rows);
}

function withInterval({ estimate, low, high }) {
  // An estimate or a lower limit is shown as 100% only if it is exactly 1.
  const whole = (share) => (share < 1 ? Math.min(Math.round(100 * share), 99) : 100);
  if (estimate === null) return "not defined";
  return [`${whole(estimate)}% `, text("small", "quiet", `(${whole(low)}–${Math.round(100 * high)})`)];
}

/** Each option with its value, so that a line can end only between two options. */
const options = (line) => line.split(/ (?=--)/).flatMap((option) => [element("code", {}, option), " "]);

function operatingPoints(points) {
  const rows = points.map((point, position) => [
    [...options(point.option), position === 0 && element("strong", {}, "(served)")],
    percent(point.threshold),
    ...[point.sensitivity, point.specificity, point.ppv, point.npv].map(withInterval),
  ]);
  return element(
    "section",
    { id: "operating-points", className: "panel" },
    element("h2", {}, "Operating points"),
    text(
      "p",
      "quiet",
      "The table shows the validated performance of each threshold, with 95% intervals. To use another threshold, " +
        "retrain with its options, in place of any threshold options used. The positive and negative predictive values (PPV and NPV) " +
        `assume that ${Math.round(100 * points[0].prevalence)}% of cases are malignant.`,
    ),
    text("div", "scroll", table(["Option", "Threshold", "Sensitivity", "Specificity", "PPV", "NPV"], rows)),
  );
}

const strongestFirst = (a, b) =>
  Math.abs(b.standardized) - Math.abs(a.standardized) || b.selection_frequency - a.selection_frequency;

/** A finding is present or absent, so a step of one SD would mean nothing for it. */
function oddsRatio({ odds_ratio_per_sd: perSd, odds_ratio_if_present: ifPresent }) {
  const ratio = ifPresent ?? perSd;
  const figure = ratio < 0.1 ? rounded(ratio, 2) : ratio.toFixed(2);
  return [`${figure} `, text("small", "quiet", ifPresent === null ? "per\xa0SD" : "if\xa0present")];
}

function frequency(share) {
  if (share === null) return "not measured";
  return text("div", "share", text("div", "bar", stretch("down", 0, share)), `${Math.round(100 * share)}%`);
}

function coefficientTable(coefficients) {
  const rows = coefficients.map((entry) => [
    wrappable(featureTitle(entry.name)),
    entry.active ? signed(entry.standardized) : text("span", "quiet", "not used"),
    entry.active && oddsRatio(entry),
    frequency(entry.selection_frequency),
  ]);
  return text("div", "scroll", table(["Feature", "Log-odds per SD", "Odds ratio", "Selection frequency"], rows));
}

function coefficientTables(coefficients) {
  const unused = new Map(coefficients.filter((entry) => !entry.active).map((entry) => [entry.name, entry]));
  if (unused.size <= MOST_UNUSED) return coefficientTable(coefficients);
  const { node, summary } = fold(() => [...unused.keys()], (names) => coefficientTable(names.map((name) => unused.get(name))));
  summary.textContent = `${count(unused.size)} features that the model does not use`;
  return [coefficientTable(coefficients.filter((entry) => entry.active)), node];
}

function equation(intercept, active, steps) {
  const rows = active.map((entry) => [
    wrappable(featureTitle(entry.name)),
    ...["coefficient", ...steps].map((key) => (entry[key] === null ? "none" : rounded(entry[key], DIGITS))),
  ]);
  const sentences = [
    "The log-odds are the intercept plus the sum of each coefficient times its feature’s value. ",
    hasCategories() && "The value of “column: level” is 1 if the case has that level, and 0 if it has another. ",
    ...[...served.blankLevels].map(([column, level]) => `A blank cell of ${column} is the level “${level}”. `),
    steps.includes("fill") && "A missing value is first replaced by the training median, under “If missing”. ",
    steps.includes("fill") && hasCategories() && "For a level, that figure is its share of the training cases. ",
    steps.some((step) => step !== "fill") && "A value beyond a limit is clipped to that limit. ",
    "The probability is 1 / (1 + exp(−log-odds)).",
  ];
  return element(
    "section",
    { id: "equation", className: "panel" },
    element("h2", {}, "Equation"),
    text("p", "quiet", sentences),
    element("p", {}, "Intercept: ", element("strong", {}, rounded(intercept, DIGITS))),
    text("div", "scroll", table(["Feature", "Coefficient per unit", ...steps.map((step) => PREPARATION[step])], rows)),
  );
}

export function drawModel(card, { intercept, coefficients: unsorted }, metrics) {
  const coefficients = [...unsorted].sort(strongestFirst);
  const active = coefficients.filter((entry) => entry.active);
  const steps = Object.keys(PREPARATION).filter((step) => active.some((entry) => entry[step] !== null));
  byId("model-view").replaceChildren(
    text(
      "section",
      "panel",
      element("h2", {}, `Model ${card.model_id}`),
      element("p", {}, card.intended_use),
      element("h3", {}, "Validated performance"),
      text("div", "scroll", performance(card, metrics)),
      text("p", "quiet", card.validation),
      element("h3", {}, `Threshold ${percent(card.threshold)}`),
      element("p", {}, card.threshold_reason),
      element("h3", {}, "Limitations"),
      list(card.limits),
      text("p", "quiet", `Data: ${card.data.source}.`),
    ),
    element(
      "section",
      { id: "coefficients", className: "panel" },
      element("h2", {}, "Coefficients"),
      text(
        "p",
        "quiet",
        `The model uses ${active.length} of the ${count(coefficients.length)} features. “Selection frequency” is how often a ` +
          "feature was selected when the model was retrained on resampled cases.",
        active.some((entry) => entry.odds_ratio_if_present !== null) &&
          " The odds ratio of a finding, or of a row “column: level”, compares a case that has it with one that does not.",
      ),
      coefficientTables(coefficients),
    ),
  );
  if (card.operating_points.length) byId("model-view").prepend(operatingPoints(card.operating_points));
  byId("model-view").append(equation(intercept, active, steps));
}
