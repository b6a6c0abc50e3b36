// The card that shows a receiving address, and reserves one for an order.

import { Refusal, get, post } from "./daemon.js";
import { amount, byId, el, fill, plain, sentence } from "./text.js";

let next = {}; // the address that nobody has yet, or why there is none
let reserved = null; // what the reader reserved, shown until they dismiss it

export async function readAddress(wallet) {
  try {
    const response = await get("address/qr", { wallet });
    return { wallet, address: response.headers.get("X-Address"), image: await response.blob() };
  } catch (error) {
    if (error.kind === "invalid") return { wallet, problem: "choose the wallet to be paid" };
    if (error.kind === "not_found") return { wallet, problem: error.message };
    throw error;
  }
}

export function showAddress(address) {
  if (address.wallet !== next.wallet) reserved = null;
  next = address;
  draw();
}

let drawn = "";

function draw() {
  const { address, image, problem, uri } = reserved ?? next;
  byId("receive").hidden = !address;
  byId("order").hidden = !next.address || reserved !== null;
  byId("reserved").hidden = reserved === null;
  fill("no-address", address ? "" : sentence(problem));
  if (reserved) {
    const { index, label, satoshis } = reserved;
    fill("reserved-note", `Address ${index} is reserved`, ...(label ? [" for ", el("bdi", "", plain(label))] : []), ...(satoshis ? [", asking ", amount(satoshis)] : []), ".");
  }
  if (!address || (uri ?? address) === drawn) return;
  drawn = uri ?? address;
  fill("address", ...address.match(/.{1,4}/g).map((group) => el("span", "", group)));
  URL.revokeObjectURL(byId("qr").src);
  byId("qr").hidden = !image;
  if (image) byId("qr").src = URL.createObjectURL(image);
}

// toSatoshis works on digits, so that nothing is rounded. The field has checked their form.
function toSatoshis(btc) {
  const [whole, fraction = ""] = btc.trim().split(".");
  return Number(whole + fraction.padEnd(8, "0"));
}

async function reserve(changed) {
  const [label, satoshis] = [byId("order-label").value.trim(), toSatoshis(byId("order-amount").value)];
  byId("new-address").disabled = true;
  fill("order-problem", "");
  try {
    const reservation = await post("addresses", { wallet: next.wallet, label, amount_sat: satoshis });
    // It is reserved by now, so it is shown even without its picture.
    const image = await get("address/qr", { uri: reservation.uri }).then((response) => response.blob(), () => null);
    reserved = { ...reservation, image, label, satoshis };
    byId("order").reset();
    draw();
    byId("order-done").focus();
    changed();
  } catch (error) {
    fill("order-problem", error instanceof Refusal ? sentence(error.message) : "The daemon did not answer, so no address was given.");
  } finally {
    byId("new-address").disabled = false;
  }
}

async function copy(button, text) {
  const caption = button.dataset.caption ??= button.textContent;
  try {
    await navigator.clipboard.writeText(text);
    button.textContent = "Copied";
  } catch {
    // Away from localhost, browsers keep the clipboard from pages without TLS.
    getSelection().selectAllChildren(byId("address"));
    button.textContent = "Address selected: now copy";
  }
  setTimeout(() => { button.textContent = caption; }, 2000);
}

// wireReceive sets up the card's controls. They call changed when they change the wallet.
export function wireReceive(changed) {
  byId("copy").addEventListener("click", ({ target }) => copy(target, byId("address").textContent));
  byId("copy-link").addEventListener("click", ({ target }) => copy(target, reserved.uri));
  byId("order").addEventListener("submit", (event) => {
    event.preventDefault();
    reserve(changed);
  });
  byId("order-done").addEventListener("click", () => {
    reserved = null;
    draw();
    byId("order-label").focus();
  });
}
