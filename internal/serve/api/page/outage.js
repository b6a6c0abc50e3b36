// Why the page has nothing current to show.

import { Refusal } from "./daemon.js";
import { code } from "./dom.js";
import { sentence } from "./format.js";

// A tab out of sight asks nothing, so neither it nor its title may go on saying "Synced".
export const paused = { tone: "", text: "Paused" };

export const slow = {
  tone: "warn",
  text: "Not answering",
  title: "The daemon is slow to answer.",
  advice: () => ["It may be busy, or hung."],
};

const offline = {
  tone: "bad",
  text: "Offline",
  title: "The daemon is not answering.",
  advice: () => ["This page comes back by itself when ", code("spvnode run"), " does."],
};

const locked = {
  tone: "warn",
  text: "Locked",
  title: "This page needs its link.",
  advice: () => ["Open the one that ", code("spvnode run"), " printed, or put ", code("#token="), " and a token from ",
    code("spvnode token new"), " after this page’s address."],
};

const stranger = {
  tone: "bad",
  text: "Locked",
  title: "The program at this address does not know this page’s token.",
  advice: () => ["So it is sent nothing. If it is your daemon with another data directory, open the link that ",
    code("spvnode run"), " printed."],
};

// outageOf explains a request that failed.
export function outageOf(error) {
  if (error.name === "TimeoutError") return slow;
  if (!(error instanceof Refusal) || error.kind === "unavailable") return offline;
  if (error.kind === "no_token" || error.kind === "unauthorized") return locked;
  if (error.kind === "stranger") return stranger;
  return { tone: "bad", text: "Failed", title: "The daemon reports an error.", advice: () => [sentence(error.message)] };
}
