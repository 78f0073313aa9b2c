// One case, as one value. These functions return a new case, and never touch the page.

import { inputOf, neededInputs, served } from "./served.js";

export const EMPTY = Object.freeze({
  id: "",
  // Whether the id is the last thing that was entered. Only then is it meant for a row that is pasted next.
  idIsNew: false,
  // Whether the user is still typing the id. Once the field has been left, a further edit changes the id.
  isTypingId: false,
  // The text or level of each field that is filled in.
  values: new Map(),
  // The error of each pasted value that could not be read. The case is not sent until these have been entered again.
  unread: new Map(),
  // PyRadiomics' settings and versions, by heading, and the names of the values that came with them.
  extraction: new Map(),
  extracted: new Set(),
  // What was assumed or ignored in reading the pasted rows.
  notes: [],
  // The pasted rows' cells in the columns that were ignored, by heading. One of them may name the patient.
  ignored: new Map(),
  // Whether a paste was added to the values that were in the form, or else the column in which it differed from them.
  isJoined: false,
  differedIn: null,
  // Whether the case has been complete or scored. A paste then starts another case, and never adds to this one.
  isFinished: false,
  // After a change of id: the case as it was, until a value is entered, and the names of the values that remain from it.
  renamedFrom: null,
  carried: new Set(),
  // The last thing that the page had to say about the case: { message }, { problem }, { isIncomplete } or { result }.
  outcome: null,
});

const filtered = (map, keeps) => new Map([...map].filter(([name]) => keeps(name)));

const without = (names, name) => new Set([...names].filter((other) => other !== name));

export const missingInputs = ({ values }) => neededInputs().filter((name) => !values.get(name)?.trim());

/** The case in an example, a pasted row or a row of a file. `unread` names the values that `errors` are about. */
export function caseFrom({ id, values, unread = [] }, errors = [], notes = []) {
  const given = new Map(Object.entries(values).filter(([, value]) => value !== null && value !== ""));
  const inForm = filtered(given, (name) => served.inputs.has(name));
  const extraction = filtered(given, (name) => !served.inputs.has(name) && name.includes("diagnostics_"));
  const errorOf = (name) =>
    errors.find(({ field }) => inputOf(field) === name) ?? { field: name, message: `${name}: the value could not be read` };
  return {
    ...EMPTY,
    id: String(id ?? ""),
    values: new Map([...inForm].map(([name, value]) => [name, String(value)])),
    unread: new Map(unread.map((name) => [name, errorOf(name)])),
    extraction,
    extracted: new Set(extraction.size ? inForm.keys() : []),
    notes,
  };
}

/** Whether a pasted row has measurements, but none that the case has, and agrees with its protocol. */
function fitsBeside(earlier, pasted, columns) {
  if (pasted.values.size === 0) return false;
  const sharesExtraction = [...pasted.extraction.keys()].some((heading) => earlier.extraction.has(heading));
  const conflicts = (name) => !served.protocol.has(name) || pasted.values.get(name) !== earlier.values.get(name);
  return !sharesExtraction && !columns.some((name) => earlier.values.has(name) && conflicts(name));
}

/** The id, or an ignored column such as "Patient", in which two parts of a case differ. */
function differenceOf(earlier, pasted) {
  if (pasted.id && earlier.id.trim() && pasted.id !== earlier.id.trim()) return "id";
  const differs = (heading) => earlier.ignored.has(heading) && earlier.ignored.get(heading) !== pasted.ignored.get(heading);
  const heading = [...pasted.ignored.keys()].find(differs);
  return heading === undefined ? null : `“${heading}”`;
}

/**
 * The case after a row has been pasted over `before`. The row replaces it, unless `before` is still waiting for
 * required values, the row has only other columns, and they differ in nothing that both have.
 */
export function withRow(before, { form, errors, notes, ignored }) {
  const pasted = { ...caseFrom(form, errors, notes), ignored: new Map(Object.entries(ignored)) };
  const alone = { ...pasted, id: pasted.id || (before.idIsNew ? before.id : "") };
  const earlier = { ...before, values: filtered(before.values, (name) => !before.carried.has(name)) };
  const isWaiting = !before.isFinished && earlier.values.size > 0 && missingInputs(earlier).length > 0;
  if (!isWaiting || !fitsBeside(earlier, pasted, Object.keys(form.values))) return alone;
  const differedIn = differenceOf(before, pasted);
  if (differedIn) return { ...alone, differedIn };
  return {
    ...EMPTY,
    id: pasted.id || before.id,
    values: new Map([...earlier.values, ...pasted.values]),
    unread: new Map([...filtered(before.unread, (name) => earlier.values.has(name)), ...pasted.unread]),
    extraction: new Map([...before.extraction, ...pasted.extraction]),
    extracted: new Set([...before.extracted, ...pasted.extracted]),
    notes: [...before.notes, ...notes],
    ignored: new Map([...before.ignored, ...pasted.ignored]),
    isJoined: true,
  };
}

export function withValue(before, name, text) {
  const values = new Map(before.values).set(name, text);
  if (text === "") values.delete(name);
  const unread = filtered(before.unread, (other) => other !== name);
  return { ...before, idIsNew: false, values, unread, renamedFrom: null, carried: without(before.carried, name) };
}

/**
 * A case that had an id, or was finished, may be another patient's once its id is changed. It then keeps only the
 * values that are in plain sight. An extraction's values go with its settings, without which they would pass unchecked.
 */
export function withId(before, id) {
  const isEmpty = before.values.size === 0 && before.extraction.size === 0;
  const isRetyping = before.idIsNew && (before.isTypingId || before.renamedFrom);
  const isNaming = isRetyping || isEmpty || (before.id === "" && !before.isFinished);
  if (isNaming) return { ...before, id, idIsNew: true, isTypingId: true };
  const inSight = new Set(neededInputs());
  const values = filtered(before.values, (name) => inSight.has(name) && !before.extracted.has(name));
  return {
    ...EMPTY,
    id,
    idIsNew: true,
    isTypingId: true,
    values,
    unread: filtered(before.unread, (name) => values.has(name)),
    renamedFrom: { ...before, renamedFrom: null, outcome: null },
    carried: new Set(values.keys()),
  };
}

/** The case with all that it had before its id was changed. */
export const asSameCase = ({ id, renamedFrom }) => ({ ...renamedFrom, id, idIsNew: false });

/** The case without the fields that a new model lacks. */
export function forServedModel(before) {
  const isInput = (name) => served.inputs.has(name);
  return { ...before, values: filtered(before.values, isInput), renamedFrom: null };
}

/**
 * The case as the service takes it. Values go as they were typed, because the service alone judges what a number is.
 * An empty field goes as null, since a model may read an empty string as a level.
 */
export function asJson(current) {
  const filled = [...current.values].filter(([, value]) => value.trim());
  const empty = missingInputs(current).map((name) => [name, null]);
  const features = Object.fromEntries([...filled, ...empty, ...current.extraction]);
  return JSON.stringify({ id: current.id.trim() || null, features });
}
