// Building the page. Strings always become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const text = (tag, className, ...children) => element(tag, { className }, ...children);

export const notice = (kind, message) => text("p", `notice ${kind}`, wrappable(message));

export const list = (items) => element("ul", {}, items.map((item) => element("li", {}, wrappable(item))));

/** Text whose long names, such as original_glcm_JointEnergy, wrap between their words and not inside one. */
export function wrappable(words) {
  const parts = words.split(/(?<=[_/&\\])|(?<=[a-z]\.)(?=[a-z]{3})|(?<=[a-z]{3})(?=[A-Z][a-z])/);
  return element("span", {}, parts.flatMap((part, position) => [position > 0 && element("wbr"), part]));
}

/** Leaves equal content in place, so that a fold stays open and a screen reader does not repeat it. */
export function replaceIfChanged(parent, children) {
  const content = element("div", {}, children);
  if (content.textContent !== parent.textContent) parent.replaceChildren(...content.childNodes);
}

export function problemNotice(problem) {
  const others = (problem.errors ?? []).map((issue) => issue.message).filter((line) => line !== problem.message);
  return text("div", "notice error", element("strong", {}, wrappable(problem.message)), others.length > 0 && list(others));
}

export function table(headings, rows) {
  const head = element("tr", {}, headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map((cells) => element("tr", {}, cells.map((cell) => element("td", {}, cell))));
  return text("table", "numbers", element("thead", {}, head), element("tbody", {}, body));
}

/** A span that covers the stretch of its parent between two shares. */
export function stretch(className, from, to = from) {
  const node = text("span", className);
  node.style.left = `${100 * from}%`;
  if (to > from) node.style.width = `${100 * (to - from)}%`;
  return node;
}
