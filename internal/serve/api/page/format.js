// Numbers, dates and other people's text, as the page shows them.

import { el } from "./dom.js";

// Control characters, and those that override or end a direction of writing. The marks
// that Hebrew and Arabic text need are not among them: <bdi> confines those.
const unsafeCharacters = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

// plain spells out the characters with which a stranger's text could reorder ours.
export const plain = (text) =>
  text.replace(unsafeCharacters, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);

// userText is a label or a name, kept from affecting the text around it.
export const userText = (text) => el("bdi", "", plain(text));

export const sentence = (text) => `${plain(text.charAt(0).toUpperCase() + text.slice(1))}.`;

export const count = (number) => number.toLocaleString("en-US");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// amount works on digits, so that nothing is rounded.
export function amount(satoshis, { signed = false } = {}) {
  const digits = String(Math.abs(satoshis)).padStart(9, "0");
  let sign = "";
  if (satoshis < 0) sign = "−";
  if (satoshis > 0 && signed) sign = "+";
  const whole = count(Number(digits.slice(0, -8)));
  return el("span", "amount",
    `${sign}${whole}.${digits.slice(-8, -6)}`,
    el("span", "group", digits.slice(-6, -3)),
    el("span", "group", digits.slice(-3)),
    el("span", "unit", "BTC"));
}

// toSatoshis takes digits with at most one point, and rounds nothing either.
export function toSatoshis(btc) {
  const [whole, fraction = ""] = btc.trim().split(".");
  return Number(whole + fraction.padEnd(8, "0"));
}

export function bytes(number) {
  if (number < 1000) return `${number} B`;
  let scaled = number / 1000;
  for (const unit of ["kB", "MB", "GB"]) {
    if (scaled < 999.5) return `${scaled.toPrecision(3)} ${unit}`;
    scaled /= 1000;
  }
  return `${scaled.toFixed(2)} TB`;
}

export function oneIn(rate) {
  if (rate < 1e-12) return "under 1 in a trillion";
  const notation = rate < 1e-6 ? "compact" : "standard";
  return `1 in ${(1 / rate).toLocaleString("en-US", { maximumSignificantDigits: 3, notation, compactDisplay: "long" })}`;
}

export function date(time) {
  const then = new Date(time);
  const day = { month: "short", day: "numeric" };
  if (then.getFullYear() !== new Date().getFullYear()) return then.toLocaleString(undefined, { ...day, year: "numeric" });
  return then.toLocaleString(undefined, { ...day, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

const minutesIn = { year: 525_960, day: 1440, hour: 60, minute: 1 };

export function ago(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60_000);
  for (const [unit, length] of Object.entries(minutesIn)) {
    if (minutes >= length) return `${plural(Math.floor(minutes / length), unit)} ago`;
  }
  return "just now";
}

// shortened keeps both ends of an address, which are what people compare.
export const shortened = (address) => (address.length > 20 ? `${address.slice(0, 10)}…${address.slice(-6)}` : address);
