// Elements and formats. Strings only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child !== null));
  return element;
}

// fill leaves children that are already right alone, and with them the reader's
// selection and focus.
export function fill(id, ...children) {
  const target = byId(id);
  const fresh = [...el("div", "", ...children).childNodes];
  fresh.forEach((node, i) => {
    const old = target.childNodes[i];
    if (!old) target.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (target.childNodes.length > fresh.length) target.lastChild.remove();
}

// facts returns the children of a <dl>. Pairs with no value are left out.
export const facts = (pairs) =>
  Object.entries(pairs).flatMap(([name, value]) => (value ? [el("dt", "", name), el("dd", "", value)] : []));

export const notice = (tone, title, text) => el("p", `notice ${tone}`, el("strong", "", title), " ", text);

// plain spells out the characters with which a stranger's text could reorder ours.
// A paragraph separator is one: it ends the isolation that <bdi> gives.
export const plain = (text) =>
  text.replace(/[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

export const sentence = (text) => plain(text.charAt(0).toUpperCase() + text.slice(1)) + ".";

export const count = (n) => n.toLocaleString("en-US");

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

// amount works on digits, so that nothing is rounded.
export function amount(satoshis, signed = false) {
  const digits = String(Math.abs(satoshis)).padStart(9, "0");
  const sign = satoshis < 0 ? "−" : signed && satoshis > 0 ? "+" : "";
  return el("span", "amount",
    `${sign}${count(Number(digits.slice(0, -8)))}.${digits.slice(-8, -6)}`,
    el("span", "group", digits.slice(-6, -3)), el("span", "group", digits.slice(-3)), el("span", "unit", "BTC"));
}

export function bytes(n) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  let unit = 0;
  for (; n >= 999.5 && unit < units.length - 1; unit++) n /= 1000;
  return `${unit ? n.toPrecision(3) : n} ${units[unit]}`;
}

export function oneIn(rate) {
  if (rate < 1e-12) return "under 1 in a trillion";
  return `1 in ${(1 / rate).toLocaleString("en-US", { maximumSignificantDigits: 3, notation: rate < 1e-6 ? "compact" : "standard", compactDisplay: "long" })}`;
}

export function date(time) {
  const then = new Date(time);
  const rest = then.getFullYear() === new Date().getFullYear() ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { year: "numeric" };
  return then.toLocaleString(undefined, { month: "short", day: "numeric", ...rest });
}

export function ago(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60_000);
  for (const [unit, length] of [["year", 525_960], ["day", 1440], ["hour", 60], ["minute", 1]]) {
    if (minutes >= length) return `${plural(Math.floor(minutes / length), unit)} ago`;
  }
  return "just now";
}
