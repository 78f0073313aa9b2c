// Start-up, the key, and moving between the views.

import { useLimits } from "./answer.js";
import { get, useKey, whenModelChanges } from "./api.js";
import { openCase, setUpCase, useModel } from "./case.js";
import { useCategories } from "./categories.js";
import { byId, notice, problemNotice } from "./dom.js";
import { setUpFile } from "./file.js";
import { useFeatureSet } from "./format.js";
import { drawModel } from "./model.js";

const VIEWS = ["case", "file", "model"];
let ready = false;
let onReady;

function showView() {
  const current = VIEWS.find((view) => location.hash === `#${view}`) ?? VIEWS[0];
  for (const view of VIEWS) {
    byId(`${view}-view`).hidden = !ready || view !== current;
    document.querySelector(`nav a[href="#${view}"]`).ariaCurrent = view === current ? "page" : null;
  }
}

const report = (problem) => byId("page-messages").replaceChildren(problemNotice(problem));

function askForKey() {
  byId("key-form").hidden = false;
  byId("key").focus();
}

const describePredict = (api) => api.paths["/predict"].post;

async function loadModel() {
  const card = await get("model");
  const coefficients = await get("model/coefficients");
  const api = await get("openapi.json");
  byId("page-messages").replaceChildren(...card.cautions.map((caution) => notice("warning", `Caution: ${caution}`)));
  useFeatureSet(card.feature_set);
  useCategories(card.categories);
  document.body.classList.toggle("own-names", card.feature_set !== "wdbc");
  byId("column-kind").textContent = card.required_features.length < card.features.length ? "required " : "";
  if (card.feature_set === "wdbc") {
    byId("purpose").textContent =
      "Estimates the probability that a breast fine-needle aspirate is malignant from 30 measurements of its cell nuclei.";
  }
  useModel(card, coefficients.active_features, describePredict(api).requestBody.content["application/json"].examples);
  drawModel(card, coefficients, api.components.schemas.Performance.properties);
  useLimits(coefficients);
  whenModelChanges(card.model_id, () => loadModel().catch(report));
  byId("key-form").hidden = ready = true;
  onReady();
  showView();
}

async function start() {
  window.addEventListener("hashchange", showView);
  showView();
  byId("key-form").addEventListener("submit", (event) => {
    event.preventDefault();
    useKey(byId("key").value.trim(), askForKey);
    loadModel().then(() => document.querySelector("nav [aria-current]").focus(), report);
  });
  setUpCase();
  setUpFile(new Promise((resolve) => (onReady = resolve)), (result) => {
    location.hash = "#case";
    showView();
    openCase(result);
  });
  useKey(null, askForKey);
  if (describePredict(await get("openapi.json")).security) askForKey();
  else await loadModel();
}

start().catch(report);
