// Numbers and names as a clinician reads them.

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

export const capitalised = (words) => words[0].toUpperCase() + words.slice(1);

export function splitFeature(name) {
  const cut = name.lastIndexOf("_");
  const statistic = name.slice(cut + 1);
  return [capitalised(name.slice(0, cut).replaceAll("_", " ")), statistic === "se" ? "SE" : statistic];
}

export const featureTitle = (name) => splitFeature(name).join(", ");
