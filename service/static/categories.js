// Categorical columns. The service answers with their 0/1 indicators, and the page shows their words.

let levels = new Map();
/** The column and the level that each indicator stands for, by its name. */
let indicators = new Map();

/** Of two levels, only the second has an indicator. */
const indicated = (all) => all.slice(all.length === 2 ? 1 : 0);

export function useCategories(categories) {
  levels = new Map(Object.entries(categories));
  indicators = new Map([...levels].flatMap(([column, all]) => indicated(all).map((level) => [`${column}=${level}`, { column, level }])));
}

export const hasCategories = () => levels.size > 0;

/** Undefined unless the name is a categorical column's. */
export const levelsOf = (name) => levels.get(name);

export const indicatorOf = (name) => indicators.get(name);

/** What a case gives for a feature: an indicator's column, or else the feature itself. */
export const inputOf = (name) => indicators.get(name)?.column ?? name;

/** Null unless the indicators are those of exactly one level. */
function levelIn(features, column) {
  const all = levels.get(column);
  const flags = indicated(all).map((level) => features[`${column}=${level}`]);
  const matches = (level) => indicated(all).every((other, position) => flags[position] === Number(other === level));
  return all.find(matches) ?? null;
}

/** One part for each column, as an indicator that is 0 would read as if the case had its level. */
function byColumn(parts, words) {
  const sums = new Map();
  for (const part of parts) {
    const name = inputOf(part.name);
    const contribution = part.contribution + (sums.get(name)?.contribution ?? 0);
    sums.set(name, words.has(name) ? { name, level: words.get(name), contribution } : part);
  }
  return [...sums.values()].sort((a, b) => Math.abs(b.contribution) - Math.abs(a.contribution));
}

/** A result with each column's level among its features and contributions. A later model may have other levels. */
export function inWords(result) {
  if (!hasCategories()) return result;
  const words = new Map([...levels.keys()].map((column) => [column, levelIn(result.features, column)]));
  return {
    ...result,
    features: { ...result.features, ...Object.fromEntries(words) },
    active_features: result.active_features && byColumn(result.active_features, words),
  };
}
