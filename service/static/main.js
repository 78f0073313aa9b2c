// Start-up, the key, loading the model, and moving between the views.

import { get, setUpApi, useKey } from "./api.js";
import { byId, notice, problemNotice } from "./dom.js";
import { forgetFileKeyProblem, setUpFile } from "./file.js";
import { forgetKeyProblem, openCase, setUpForm, useServedModel } from "./form.js";
import { drawModel } from "./model.js";
import { served, useModel } from "./served.js";

const VIEWS = ["case", "file", "model"];
const PURPOSES = {
  wdbc: "Estimates the probability that a breast fine-needle aspirate is malignant from 30 measurements of its cell nuclei.",
  own: "Estimates the probability that a case is malignant from its measurements.",
};

let onFirstModel;
const firstModel = new Promise((resolve) => {
  onFirstModel = resolve;
});

function showView() {
  const current = VIEWS.find((view) => location.hash === `#${view}`) ?? VIEWS[0];
  for (const view of VIEWS) {
    byId(`${view}-view`).hidden = !served || view !== current;
    document.querySelector(`nav a[href="#${view}"]`).ariaCurrent = view === current ? "page" : null;
  }
}

const report = (problem) => byId("page-problem").replaceChildren(problemNotice(problem));

function askForKey() {
  byId("key-form").hidden = false;
  byId("key").select();
  byId("key").focus();
}

const describePredict = (api) => api.paths["/predict"].post;

function replacedNotice(before, hasSameFeatures) {
  const replaced = `The model has been replaced: ${served.id} is now served in place of ${before.id}.`;
  if (hasSameFeatures) return notice("warning", `${replaced} Earlier results may differ from the new model’s.`);
  return notice("warning", `${replaced} It has other features, so the form was emptied. Enter the case again.`);
}

async function loadModel() {
  const card = await get("model");
  if (card.model_id === served?.id) return;
  const [coefficients, api] = await Promise.all([get("model/coefficients"), get("openapi.json")]);
  if (card.model_id !== coefficients.model_id) throw new Error("The model is being replaced. Try again in a moment.");
  if (card.model_id === served?.id) return; // another reply has had it loaded meanwhile
  const before = served;
  useModel(card, coefficients);
  const hasSameFeatures = JSON.stringify(before?.features) === JSON.stringify(served.features);
  const notices = card.cautions.map((caution) => notice("warning", `Caution: ${caution}`));
  if (before) notices.unshift(replacedNotice(before, hasSameFeatures));
  byId("page-messages").replaceChildren(...notices);
  document.body.classList.toggle("own-names", !served.isWdbc);
  byId("purpose").textContent = PURPOSES[card.feature_set];
  byId("column-kind").textContent = served.optional.length > 0 ? "required " : "";
  useServedModel(describePredict(api).requestBody.content["application/json"].examples, hasSameFeatures);
  drawModel(card, coefficients, api.components.schemas.Performance.properties);
  onFirstModel();
  showView();
  if (before) byId("page-messages").scrollIntoView({ block: "nearest" });
}

async function submitKey() {
  useKey(byId("key").value.trim());
  await loadModel();
  byId("key-form").hidden = true;
  byId("page-problem").replaceChildren();
  forgetKeyProblem();
  forgetFileKeyProblem();
  document.querySelector("nav [aria-current]").focus();
}

async function start() {
  window.addEventListener("hashchange", () => {
    showView();
    // No reply may have told of a new model yet. If the service cannot be asked, the last model stays on show.
    if (served && location.hash === "#model") loadModel().catch(() => {});
  });
  showView();
  byId("key-form").addEventListener("submit", (event) => {
    event.preventDefault();
    submitKey().catch(report);
  });
  setUpApi({ onKeyRefused: askForKey, onOtherModel: loadModel });
  setUpForm();
  setUpFile(firstModel, (row) => {
    location.hash = "#case";
    showView();
    openCase(row);
  });
  if (describePredict(await get("openapi.json")).security) askForKey();
  else await loadModel();
}

start().catch(report);
