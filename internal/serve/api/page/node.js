// The node's cards: sync, peers, filter and traffic.

import { byId, el, emptyRow, facts, fill, keyed, withAttributes } from "./dom.js";
import { ago, bytes, count, oneIn, plain, plural, userText } from "./format.js";
import { notices, webhooksOf } from "./notices.js";

const methods = { bloom: "Bloom filter", compact: "Compact filters", full: "Whole blocks" };

// showState sets the badge at the top, and the tab's title.
export function showState({ tone, text }) {
  fill("state", text);
  byId("state").className = `pill ${tone}`;
  document.title = `${text} · spvnode`;
}

export function stateOf(status) {
  if (status.running && status.peers.length === 0) return { tone: "warn", text: "No peers" };
  if (status.problem) return { tone: "bad", text: "Stuck" };
  if (!status.running) return { tone: "warn", text: "Not syncing" };
  if (!status.synced) return { tone: "warn", text: "Syncing" };
  if (status.stale) return { tone: "warn", text: "Out of date" };
  return { tone: "good", text: "Synced" };
}

export function showNode({ status, current }) {
  fill("network", status.network);
  byId("network").hidden = false;
  fill("notices", ...notices(status));
  showSync(status, current);
  showPeers(status.peers, current);
  showFilter(status);
  showTraffic(status);
}

function showSync(status, current) {
  // With no peer, there is no telling how far the chain goes.
  const known = current && status.peers.length > 0;
  const scanned = Math.max(status.scanned - status.scan_from, 0) / Math.max(status.target - status.scan_from, 1);
  const share = status.synced ? 1 : Math.min(scanned, 0.99);
  const { tone } = stateOf(status);
  byId("progress").value = known ? share : 0;
  byId("progress").className = tone === "warn" ? "" : tone;
  fill("percent", known ? `${Math.floor(share * 100)}%` : "Unknown");

  const height = count(Math.max(status.scanned, 0));
  const webhooks = webhooksOf(status);
  const waiting = webhooks.reduce((sum, webhook) => sum + webhook.events, 0);
  const deliveries = waiting > 0 ? `${plural(waiting, "event")} to deliver` : "Up to date";
  fill("sync", ...facts({
    "Scanned to block": known ? `${height} of ${count(status.target)}` : height,
    Headers: status.height < status.target && count(status.height),
    "Latest block": ago(status.time),
    Method: methods[status.mode],
    Watching: plural(status.watches, "descriptor"),
    Webhooks: current && webhooks.length > 0 && deliveries,
  }));
}

function showPeers(peers, current) {
  fill("peers", ...(peers.length > 0 ? peers.map(peerRow) : [emptyRow("None connected")]));
  fill("peer-count", current && peers.length > 0 && `${peers.length} connected`);
}

function peerRow(peer) {
  const traits = { named: peer.named, encrypted: peer.encrypted, bloom: peer.bloom, "compact filters": peer.compact };
  const tags = Object.keys(traits).filter((name) => traits[name]).map((name) => el("span", "tag", name));
  const agent = withAttributes(el("p", "note clip", userText(peer.user_agent)), { title: plain(peer.user_agent) });
  return keyed(peer.addr, el("li", "", el("p", "mono clip", plain(peer.addr)), agent, el("p", "tags", ...tags)));
}

function showFilter({ filter, mode, work }) {
  const held = filter?.fill > 0;
  byId("fill").hidden = !held;
  if (!held) {
    fill("fill-text");
    fill("filter");
    fill("no-filter", ["compact", "full"].includes(mode) ? "Not used with this method." : "No peer holds one now.");
    return;
  }
  byId("fill").value = filter.fill;
  fill("fill-text", `${(filter.fill * 100).toFixed(1)}% of bits set`);
  fill("no-filter");
  const copies = filter.count > 1 ? `${count(filter.count)} × ` : "";
  const hashes = filter.hashes === 1 ? "1 hash" : `${filter.hashes} hashes`;
  fill("filter", ...facts({
    "False-positive rate": oneIn(filter.rate),
    Target: oneIn(filter.target_rate),
    Size: `${copies}${bytes(filter.bytes)}, ${hashes}`,
    "False positives seen": count(work.false_positives),
  }));
}

function showTraffic(status) {
  const messages = Object.entries(status.messages)
    .map(([command, counts]) => ({ command, ...counts, size: counts.bytes_received + counts.bytes_sent }))
    .sort((a, b) => b.size - a.size);
  fill("traffic", ...messages.map((message) => trafficRow(message, messages[0].size)));
  fill("traffic-total",
    el("span", "in", `${bytes(status.bytes_received)} in`), " ", el("span", "out", `${bytes(status.bytes_sent)} out`));
}

function trafficRow(message, largest) {
  const segment = (direction, size) => {
    const span = el("span", direction);
    span.style.width = `${((100 * size) / largest).toFixed(1)}%`;
    return size > 0 && span;
  };
  const item = el("li", "",
    el("span", "mono clip", plain(message.command)),
    el("span", "bar", segment("in", message.bytes_received), segment("out", message.bytes_sent)),
    el("span", "size", bytes(message.size)));
  const title = `${bytes(message.bytes_received)} in ${plural(message.received, "message")} received, `
    + `${bytes(message.bytes_sent)} in ${plural(message.sent, "message")} sent`;
  return keyed(message.command, withAttributes(item, { title }));
}
