// The node's cards: sync, warnings, peers, filter and traffic.

import { ago, amount, byId, bytes, count, el, facts, fill, notice, oneIn, plain, plural, sentence } from "./text.js";

const modes = { bloom: "Bloom filter", compact: "Compact filters", full: "Whole blocks" };
const faultsShown = 3;

export function showState(tone, text) {
  fill("state", text);
  byId("state").className = `pill ${tone}`;
  document.title = `${text} · spvnode`;
}

export function showStatus(status) {
  fill("network", status.network);
  byId("network").hidden = false;
  showSync(status);
  fill("notices", ...notices(status));
  showPeers(status.peers);
  showFilter(status);
  showTraffic(status);
}

function state(status) {
  if (status.problem) return ["bad", "Stuck"];
  if (!status.running) return ["warn", "Not syncing"];
  if (!status.peers.length) return ["warn", "No peers"];
  if (!status.synced) return ["warn", "Syncing"];
  return status.stale ? ["warn", "Out of date"] : ["good", "Synced"];
}

function showSync(status) {
  const [tone, text] = state(status);
  showState(tone, text);
  const done = Math.max(status.scanned - status.scan_from, 0) / Math.max(status.target - status.scan_from, 1);
  const share = status.synced ? 1 : Math.min(done, 0.99);
  byId("progress").value = share;
  byId("progress").className = tone === "warn" ? "" : tone;
  // With no peer, there is no telling how far the chain goes.
  fill("percent", status.peers.length ? `${Math.floor(share * 100)}%` : "Waiting for a peer");
  const webhook = status.backlogs?.webhook;
  fill("sync", ...facts({
    "Blocks scanned": `${count(Math.max(status.scanned, 0))} of ${count(status.target)}`,
    Headers: status.height < status.target && count(status.height),
    "Latest block": ago(status.time),
    Method: modes[status.mode],
    Watching: plural(status.watches, "descriptor"),
    Webhook: webhook && (webhook.events ? `${plural(webhook.events, "event")} to deliver` : "Up to date"),
  }));
}

// brief keeps the end of each hash, as a block's begins with zeros.
const brief = (text) => sentence(text.replace(/\b[0-9a-f]{52}([0-9a-f]{12})\b/g, "…$1"));

const shellWord = (text) => (/^[\w./:@+-]+$/.test(text) ? text : `'${plain(text).replaceAll("'", "'\\''")}'`);

function gapNotice(gap) {
  const wallet = el("bdi", "", plain(gap.wallet));
  if (!gap.uncounted_payments) {
    return notice("warn", "Paid beyond the usual gap.", el("span", "", "Wallet ", wallet,
      ` was paid after more than 20 unused addresses. That counts here, but to see and spend it, the wallet with the keys needs a gap limit of at least ${gap.needed_gap}.`));
  }
  const command = `spvnode watch add --wallet ${shellWord(gap.wallet)} --gap ${gap.needed_gap} --birthday ${gap.birthday?.height ?? 0} ${shellWord(gap.descriptor)}`;
  return notice("warn", "A payment is not counted.", el("span", "", "Wallet ", wallet, ` has ${plural(gap.uncounted_payments, "payment")} past its gap limit of ${gap.gap}, with `,
    amount(gap.uncounted_sat), " unspent. To count it, run ", el("code", "command", command)));
}

function* notices(status) {
  if (status.problem) yield notice("bad", "The node is stuck.", brief(status.problem));
  if (status.stale && status.synced) {
    yield notice("warn", "The chain is out of date.", `The peers’ best block is from ${ago(status.time)}. Later payments are missing.`);
  }
  if (status.synced && status.latest_birthday > status.target + 1) {
    yield notice("warn", "A birthday is past the best block.", el("span", "", `Something is watched only from block ${count(status.latest_birthday)}, so payments to it until then are not counted. If that is a mistake, `,
      el("code", "", "spvnode watch add"), " it again with an earlier birthday."));
  }
  for (const { peer, evidence } of status.faults.slice(-faultsShown)) {
    yield notice("bad", `Peer ${plain(peer)} misbehaved.`, brief(evidence));
  }
  if (status.faults.length > faultsShown) {
    yield notice("bad", `And ${plural(status.faults.length - faultsShown, "earlier fault")}.`, el("span", "", el("code", "", "spvnode status --json"), " lists them."));
  }
  yield* (status.gaps ?? []).map(gapNotice);
  const webhook = status.backlogs?.webhook;
  if (webhook?.problem) yield notice("warn", "The webhook is failing.", `${sentence(webhook.problem)} It has ${plural(webhook.events, "event")} to take, and is tried again.`);
  for (const warning of status.warnings ?? []) yield notice("warn", "Warning.", sentence(warning));
  if (!status.watches) {
    yield notice("", "Nothing is watched yet.", el("span", "", "Add an address, key or descriptor with ", el("code", "", "spvnode watch add"), "."));
  } else if (status.single_source_from !== null) {
    yield notice("warn", "One peer’s word.", `From block ${count(status.single_source_from)}, some blocks were checked with one peer only. It cannot forge a confirmed payment, but it could hide a payment or a spend.`);
  }
}

function showPeers(peers) {
  const rows = peers.map((peer) => {
    const tags = Object.entries({ named: peer.named, encrypted: peer.encrypted, bloom: peer.bloom, "compact filters": peer.compact });
    const agent = el("p", "note clip", plain(peer.user_agent));
    agent.title = agent.textContent;
    return el("li", "",
      el("p", "mono clip", plain(peer.addr)), agent,
      el("p", "tags", ...tags.filter(([, has]) => has).map(([name]) => el("span", "tag", name))));
  });
  fill("peers", ...(rows.length ? rows : [el("li", "empty", "None connected")]));
  fill("peer-count", peers.length ? `${peers.length} connected` : "");
}

function showFilter({ filter, mode, work }) {
  const held = filter?.fill > 0;
  byId("fill").hidden = !held;
  byId("fill").value = filter?.fill ?? 0;
  fill("fill-text", held ? `${(filter.fill * 100).toFixed(1)}% of bits set` : "");
  fill("no-filter", held ? "" : mode === "compact" || mode === "full" ? "Not used with this method." : "No peer holds one now.");
  fill("filter", ...facts(!held ? {} : {
    "False-positive rate": oneIn(filter.rate),
    Target: oneIn(filter.target_rate),
    Size: `${filter.count > 1 ? `${count(filter.count)} × ` : ""}${bytes(filter.bytes)}, ${filter.hashes} hash${filter.hashes === 1 ? "" : "es"}`,
    "False positives seen": count(work.false_positives),
  }));
}

function showTraffic(status) {
  const size = (message) => message.bytes_received + message.bytes_sent;
  const messages = Object.entries(status.messages).sort(([, a], [, b]) => size(b) - size(a));
  const segment = (direction, n) => {
    if (!n) return null;
    const span = el("span", direction);
    span.style.width = `${((100 * n) / size(messages[0][1])).toFixed(1)}%`;
    return span;
  };
  const cell = (n, number) => Object.assign(el("td", "", n ? bytes(n) : "–"), { title: plural(number, "message") });
  fill("traffic", ...messages.map(([command, m]) => el("tr", "",
    el("td", "mono", plain(command)),
    el("td", "", el("div", "bar", segment("in", m.bytes_received), segment("out", m.bytes_sent))),
    cell(m.bytes_received, m.received), cell(m.bytes_sent, m.sent))));
  byId("traffic").parentElement.hidden = !messages.length;
  fill("traffic-total", `${bytes(status.bytes_received)} in · ${bytes(status.bytes_sent)} out`);
}
