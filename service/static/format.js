// Numbers and names as a clinician reads them.

import { served } from "./served.js";

const MOST_DECIMALS = 15;

/** Never a flat 0% or 100%: no model is that sure. */
export function percent(probability, decimals = 1) {
  const least = 10 ** -decimals;
  if (100 * probability < least) return `<${least.toFixed(decimals)}%`;
  if (100 * probability > 100 - least) return `>${(100 - least).toFixed(decimals)}%`;
  return `${(100 * probability).toFixed(decimals)}%`;
}

/** The fewest decimals with which no probability below the threshold looks equal to it. */
export function decimalsBeside(threshold, probabilities) {
  const below = probabilities.filter((probability) => probability < threshold);
  const looksEqual = (decimals) => below.some((probability) => percent(probability, decimals) === percent(threshold, decimals));
  let decimals = 1;
  while (decimals < MOST_DECIMALS && looksEqual(decimals)) decimals++;
  return decimals;
}

export function range([low, high]) {
  return percent(low) === percent(high) ? percent(low) : `${percent(low)} to ${percent(high)}`;
}

export const signed = (number) => `${number < 0 ? "−" : "+"}${Math.abs(number).toFixed(2)}`;

export const count = (number) => number.toLocaleString("en");

export const rounded = (number, digits) => String(Number(number.toPrecision(digits))).replace(/^-/, "−");

export const capitalised = (words) => words[0].toUpperCase() + words.slice(1);

export const asSentence = (words) => capitalised(words).replace(/\.?$/, ".");

export function splitFeature(name) {
  const cut = name.lastIndexOf("_");
  const measurement = name.slice(0, cut);
  const statistic = name.slice(cut + 1);
  return [served.isWdbc ? capitalised(measurement.replaceAll("_", " ")) : measurement, statistic === "se" ? "SE" : statistic];
}

export const levelTitle = ({ column, level }) => `${column}: ${level}`;

export function featureTitle(name, separator = ", ") {
  if (served.isWdbc) return splitFeature(name).join(separator);
  return served.indicators.has(name) ? levelTitle(served.indicators.get(name)) : name;
}
