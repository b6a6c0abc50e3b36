// Building and updating elements. Strings only ever become text nodes.

export const byId = (id) => document.getElementById(id);

// el leaves out children that are null, undefined, false or empty, so that a child can
// be written as `condition && child`.
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => ![null, undefined, false, ""].includes(child)));
  return element;
}

export function withAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// keyed marks a row of a list, so that fill knows it again when it has moved.
export const keyed = (key, element) => withAttributes(element, { "data-key": key });

export const button = (className, attributes, ...children) =>
  withAttributes(el("button", className, ...children), { type: "button", ...attributes });

// fill gives an element these children. It changes those that are there and does not
// replace them, so the reader's focus, selection and open rows stay.
export function fill(id, ...children) {
  const focused = document.activeElement;
  updateChildren(byId(id), el("div", "", ...children));
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

const kindOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function updateChildren(target, model) {
  const unused = [...target.childNodes];
  const children = [...model.childNodes].map((wanted) => {
    const index = unused.findIndex((node) => kindOf(node) === kindOf(wanted));
    if (index < 0) return wanted;
    const [existing] = unused.splice(index, 1);
    update(existing, wanted);
    return existing;
  });
  for (const node of unused) node.remove();
  children.forEach((child, index) => {
    if (target.childNodes[index] !== child) target.insertBefore(child, target.childNodes[index] ?? null);
  });
}

function update(node, model) {
  if (node.isEqualNode(model)) return;
  if (node.nodeType === Node.TEXT_NODE) {
    node.data = model.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (name !== "open" && !model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    // The content policy allows a style only through the CSSOM.
    if (name === "style") node.style.cssText = value;
    else node.setAttribute(name, value);
  }
  updateChildren(node, model);
}

// facts returns the children of a <dl>. Pairs with no value are left out.
export const facts = (pairs) =>
  Object.entries(pairs).flatMap(([name, value]) => (value ? [el("dt", "", name), el("dd", "", value)] : []));

export const notice = (tone, title, ...text) => el("p", `notice ${tone}`, el("strong", "", title), " ", ...text);

export const code = (text) => el("code", "", text);

export const mono = (text) => el("span", "mono", text);

// row returns a list item with two lines of summary, which opens to show its details.
export function row({ key, tone, mark, title, figure, subtitle, status, details }) {
  const icon = withAttributes(el("span", "mark", mark), { "aria-hidden": "true" });
  const lines = el("span", "lines",
    el("span", "line", el("span", "title", title), figure),
    el("span", "line note", el("span", "subtitle", ...subtitle), el("span", "status", ...status)));
  const summary = el("summary", tone, icon, lines);
  return keyed(key, el("li", "", el("details", "", summary, el("dl", "facts", ...facts(details)))));
}

export const emptyRow = (text) => keyed("empty", el("li", "empty", text));
