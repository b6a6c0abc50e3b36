// What the status says that needs the reader's attention.

import { code, el, notice } from "./dom.js";
import { ago, amount, count, plain, plural, sentence, userText } from "./format.js";

const faultsShown = 3;

// brief keeps the end of each hash, as a block's begins with zeros.
const brief = (text) => sentence(text.replace(/\b[0-9a-f]{52}([0-9a-f]{12})\b/g, "…$1"));

const shellWord = (text) => (/^[\w./:@+-]+$/.test(text) ? text : `'${plain(text).replaceAll("'", "'\\''")}'`);

// webhooksOf returns each webhook's name, waiting events and problem.
export function webhooksOf(status) {
  return Object.entries(status.backlogs ?? {})
    .filter(([consumer]) => consumer === "webhook" || consumer.startsWith("webhook-"))
    .map(([consumer, backlog]) => ({ name: consumer.slice("webhook-".length) || "1", ...backlog }));
}

export function* notices(status) {
  yield* chainNotices(status);
  yield* faultNotices(status.faults);
  yield* (status.gaps ?? []).map(gapNotice);
  yield* webhookNotices(webhooksOf(status));
  for (const warning of status.warnings ?? []) yield notice("warn", "Warning.", sentence(warning));
  if (status.watches === 0) {
    yield notice("", "Nothing is watched yet.", "Add an address, key or descriptor with ", code("spvnode watch add"), ".");
  } else if (status.single_source_from !== null) {
    yield notice("warn", "One peer’s word.",
      `From block ${count(status.single_source_from)}, some blocks were checked with one peer only. `,
      "It cannot forge a confirmed payment, but it could hide a payment or a spend.");
  }
}

function* chainNotices(status) {
  if (status.running && status.peers.length === 0) {
    yield notice("warn", "The node has no peer.", "It hears of no payment until it finds one. ",
      status.problem && brief(status.problem));
  } else if (status.problem) {
    yield notice("bad", "The node is stuck.", brief(status.problem));
  }
  if (!status.synced) return;
  if (status.stale) {
    yield notice("warn", "The chain is out of date.",
      `The peers’ best block is from ${ago(status.time)}. Later payments are missing.`);
  }
  if (status.latest_birthday > status.target + 1) {
    yield notice("warn", "A birthday is past the best block.",
      `Something is watched only from block ${count(status.latest_birthday)}, `,
      "so payments to it until then are not counted. If that is a mistake, ", code("spvnode watch add"), " it again with an earlier birthday.");
  }
}

function* faultNotices(faults) {
  for (const { peer, evidence } of faults.slice(-faultsShown)) {
    yield notice("bad", `Peer ${plain(peer)} misbehaved.`, brief(evidence));
  }
  const earlier = faults.length - faultsShown;
  if (earlier > 0) {
    yield notice("bad", `And ${plural(earlier, "earlier fault")}.`, code("spvnode status --json"), " lists them.");
  }
}

function gapNotice(gap) {
  if (gap.uncounted_payments === 0) {
    return notice("warn", "Paid beyond the usual gap.",
      "Wallet ", userText(gap.wallet), " was paid after more than 20 unused addresses. That counts here, but to see ",
      `and spend it, the wallet with the keys needs a gap limit of at least ${gap.needed_gap}.`);
  }
  const command = [
    "spvnode watch add",
    `--wallet ${shellWord(gap.wallet)}`,
    `--gap ${gap.needed_gap}`,
    `--birthday ${gap.birthday?.height ?? 0}`,
    shellWord(gap.descriptor),
  ].join(" ");
  return notice("warn", "A payment is not counted.",
    "Wallet ", userText(gap.wallet), ` has ${plural(gap.uncounted_payments, "payment")} `,
    `past its gap limit of ${gap.gap}, with `, amount(gap.uncounted_sat), " unspent. To count it, run ",
    el("code", "command", command));
}

function* webhookNotices(webhooks) {
  for (const { name, events, problem } of webhooks) {
    if (!problem) continue;
    const title = webhooks.length > 1 ? `Webhook ${plain(name)} is failing.` : "The webhook is failing.";
    yield notice("warn", title, `${sentence(problem)} It has ${plural(events, "event")} to take: see `,
      code("spvnode webhook list"), ".");
  }
}
