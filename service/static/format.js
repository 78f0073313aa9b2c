// Numbers and names as a clinician reads them.

import { indicatorOf } from "./categories.js";

/** Never a flat 0% or 100%: no model is that sure. */
export function percent(probability) {
  if (probability < 0.001) return "<0.1%";
  if (probability > 0.999) return ">99.9%";
  return `${(100 * probability).toFixed(1)}%`;
}

export function range([low, high]) {
  return percent(low) === percent(high) ? percent(low) : `${percent(low)} to ${percent(high)}`;
}

export const signed = (number) => `${number < 0 ? "−" : "+"}${Math.abs(number).toFixed(2)}`;

export const count = (number) => number.toLocaleString("en");

export const rounded = (number, digits) => String(Number(number.toPrecision(digits))).replace(/^-/, "−");

export const capitalised = (words) => words[0].toUpperCase() + words.slice(1);

let areWdbc = true;

/** WDBC's names are ours to tidy. A site's own are shown just as it wrote them. */
export function useFeatureSet(kind) {
  areWdbc = kind === "wdbc";
}

export const tidiesNames = () => areWdbc;

export function splitFeature(name) {
  const cut = name.lastIndexOf("_");
  const [measurement, statistic] = [name.slice(0, cut), name.slice(cut + 1)];
  return [areWdbc ? capitalised(measurement.replaceAll("_", " ")) : measurement, statistic === "se" ? "SE" : statistic];
}

export const levelTitle = ({ column, level }) => `${column}: ${level}`;

export function featureTitle(name, separator = ", ") {
  if (areWdbc) return splitFeature(name).join(separator);
  return indicatorOf(name) ? levelTitle(indicatorOf(name)) : name;
}
