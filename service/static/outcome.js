// The panel beside the form: the answer, or the reason why there is none.

import { drawAnswer } from "./answer.js";
import { asJson, missingInputs } from "./case.js";
import { byId, element, list, notice, problemNotice, replaceIfChanged, text, wrappable } from "./dom.js";
import { asSentence, count, featureTitle } from "./format.js";
import { served } from "./served.js";

const JOINED = "The pasted row was added to the values that were already in the form. Check that they are one patient’s.";
const UNCHECKED =
  "PyRadiomics’ settings were not checked, because the case came without its diagnostics columns. " +
  "Other settings give other results, so paste PyRadiomics’ whole row.";
// The page says these things itself, and about the whole case, which may have come in several rows.
const OWN_NOTES = ["absent_columns"];

let drawnResult = null;

function staleReason(current) {
  const { result, json } = current.outcome ?? {};
  if (!result || result.errors) return "";
  if (result.model_id !== served.id) return "This result is out of date because the model was replaced. Calculate it again.";
  const isEdited = json !== asJson(current) || byId("paste").value.trim() !== "";
  return isEdited ? "This result is out of date because the case was edited. Calculate it again." : "";
}

function renamedNotice({ renamedFrom, values, carried }, onSameCase) {
  if (!renamedFrom && carried.size === 0) return null;
  const removed = renamedFrom ? renamedFrom.values.size - values.size : 0;
  return text(
    "div",
    "notice warning",
    "The id was changed. ",
    removed > 0 && `Values that were folded away or came from PyRadiomics were removed (${count(removed)}). `,
    carried.size > 0 && `Values from before the change are still in the form (${count(carried.size)}). `,
    carried.size > 0 && "For another patient, replace them all or press Clear.",
    renamedFrom && text("div", "controls", element("button", { type: "button", onclick: onSameCase }, "It is the same case")),
  );
}

function missingNotice(current) {
  const titles = missingInputs(current).map((name) => (served.protocol.has(name) ? name : featureTitle(name)));
  if (titles.length === 0) return text("p", "quiet", "The case is complete. Press Calculate.");
  const advice = "Type or paste them, and then press Calculate.";
  return text("div", "notice warning", element("strong", {}, "Not scored yet. These values are missing:"), list(titles), advice);
}

function messages(current) {
  if (!current.outcome) return [text("p", "quiet", "Try an example, paste a row, or type the measurements and calculate.")];
  const { message, problem, result, isIncomplete } = current.outcome;
  return [
    message && text("p", "quiet", message),
    problem && problemNotice(problem),
    result?.errors && problemNotice({ message: "Not scored.", errors: result.errors }),
    isIncomplete && missingNotice(current),
    current.isJoined && notice("info", JOINED),
    current.differedIn &&
      notice("info", `The pasted row has another ${current.differedIn} than the unfinished case had, so it started a new case.`),
  ];
}

const lacksSettings = ({ extraction }) =>
  served.checksExtraction && ![...extraction.keys()].some((heading) => heading.includes("Configuration_Settings"));

/** How the pasted rows were read. A list of ignored columns can be long, so it is folded away. */
function sourceNotes(current) {
  const notes = current.notes.filter(({ code }) => !OWN_NOTES.includes(code));
  const lines = (some) => some.map((note) => text("p", "quiet", wrappable(asSentence(note.text))));
  const ignored = notes.filter(({ code }) => code === "ignored_columns");
  return [
    drawnResult && lacksSettings(current) && text("p", "quiet", UNCHECKED),
    ...lines(notes.filter((note) => !ignored.includes(note))),
    ignored.length > 0 && text("details", "fold", element("summary", {}, "Ignored columns"), lines(ignored)),
  ];
}

export function drawOutcome(current, onSameCase) {
  const result = current.outcome?.result;
  const scored = result && !result.errors ? result : null;
  if (scored !== drawnResult) byId("answer").replaceChildren(...(scored ? drawAnswer(scored) : []));
  drawnResult = scored;
  const stale = staleReason(current);
  replaceIfChanged(byId("stale"), [stale]);
  byId("stale").hidden = !stale;
  byId("answer").classList.toggle("stale", Boolean(stale));
  replaceIfChanged(byId("case-messages"), [renamedNotice(current, onSameCase), ...messages(current)]);
  replaceIfChanged(byId("case-notes"), sourceNotes(current));
}

/** On a narrow screen the panel is below the form. */
export function revealOutcome() {
  if (!byId("key-form").hidden) return;
  byId("answer-panel").focus({ preventScroll: true });
  byId("answer-title").scrollIntoView({ block: "nearest" });
  (byId("sentence") ?? byId("case-messages")).scrollIntoView({ block: "nearest" });
}
