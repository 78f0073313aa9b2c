// A long list of features, folded away. Only one page of it is ever built, so its length costs nothing.

import { element, text } from "./dom.js";
import { count, featureTitle } from "./format.js";

const PAGE_ROWS = 50;

/** `names()` gives the features in order, and `drawPage(names)` the node that shows some of them. */
export function fold(names, drawPage) {
  let page = 0;
  const summary = element("summary");
  const search = element("input", { type: "search", placeholder: "Find by name", ariaLabel: "Find by name" });
  const previous = element("button", { type: "button", onclick: () => draw(page - 1) }, "Previous");
  const next = element("button", { type: "button", onclick: () => draw(page + 1) }, "Next");
  const shown = element("span", { className: "quiet", role: "status" });
  const body = element("div");
  const node = text("details", "fold", summary, text("div", "controls", search, previous, next), shown, body);

  function draw(number = 0) {
    page = number;
    const wanted = search.value.trim().toLowerCase();
    const found = node.open ? names().filter((name) => featureTitle(name).toLowerCase().includes(wanted)) : [];
    const first = page * PAGE_ROWS;
    const part = found.slice(first, first + PAGE_ROWS);
    body.replaceChildren(drawPage(part));
    shown.textContent = part.length
      ? `${count(first + 1)} to ${count(first + part.length)} of ${count(found.length)}`
      : "No name matches.";
    previous.disabled = page === 0;
    next.disabled = first + PAGE_ROWS >= found.length;
  }

  function openAtStart() {
    search.value = "";
    node.open = true;
    draw();
  }

  node.addEventListener("toggle", () => draw());
  // Searching neither edits nor submits a form around it.
  search.addEventListener("input", (event) => {
    event.stopPropagation();
    draw();
  });
  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  return { node, summary, openAtStart };
}
