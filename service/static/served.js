// The model that the service is serving, as the page needs to know it. It is replaced whole.

/** Null until the first model has been loaded. */
export let served = null;

/** Of two levels, only the second has an indicator. */
const indicated = (levels) => (levels.length === 2 ? levels.slice(1) : levels);

function indicatorsOf(categories) {
  const indicators = new Map();
  for (const [column, levels] of categories) {
    for (const level of indicated(levels)) indicators.set(`${column}=${level}`, { column, level });
  }
  return indicators;
}

export function useModel(card, coefficients) {
  const categories = new Map(Object.entries(card.categories));
  const indicators = indicatorsOf(categories);
  const asInputs = (features) => [...new Set(features.map((name) => indicators.get(name)?.column ?? name))];
  const protocol = new Map(card.protocol_columns.map((name) => [name, card.protocol[name].map(String)]));
  const measurements = asInputs(card.features);
  const required = new Set(asInputs(card.required_features));
  served = {
    id: card.model_id,
    features: card.features,
    threshold: card.threshold,
    // WDBC's names are ours to tidy. A site's own are shown just as it wrote them.
    isWdbc: card.feature_set === "wdbc",
    imputes: Boolean(card.settings.impute),
    // The levels of each category, and the category and level that each 0/1 feature stands for.
    categories,
    indicators,
    // The level that a blank cell means, in the categories that have one.
    blankLevels: new Map(Object.entries(card.blank_levels)),
    // The training values of each column that says how a case was measured.
    protocol,
    checksExtraction: Object.keys(card.protocol).some((name) => !protocol.has(name)),
    // The names of the form's fields.
    inputs: new Set([...measurements, ...protocol.keys()]),
    required: measurements.filter((name) => required.has(name)),
    optional: measurements.filter((name) => !required.has(name)),
    active: new Set(asInputs(coefficients.active_features)),
    coefficients: new Map(coefficients.coefficients.map((entry) => [entry.name, entry])),
  };
}

/** The field that gives a feature: an indicator's category, or else the feature itself. */
export const inputOf = (name) => served.indicators.get(name)?.column ?? name;

/** The options of a field's drop-down, or undefined if the field holds a number. */
export const choicesOf = (name) => served.protocol.get(name) ?? served.categories.get(name);

/** The fields that a complete case has. */
export const neededInputs = () => [...served.required, ...served.protocol.keys()];

/**
 * A result with one contribution for each category, under the case's own level, because an indicator that is 0 would
 * read as if the case had its level. `values` are those with which the case was scored.
 */
export function inWords(result, values) {
  if (result.errors) return result;
  const parts = new Map();
  for (const part of result.active_features) {
    const name = inputOf(part.name);
    const contribution = part.contribution + (parts.get(name)?.contribution ?? 0);
    parts.set(name, served.categories.has(name) ? { name, level: values.get(name) ?? null, contribution } : part);
  }
  const largestFirst = [...parts.values()].sort((a, b) => Math.abs(b.contribution) - Math.abs(a.contribution));
  return { ...result, active_features: largestFirst };
}
