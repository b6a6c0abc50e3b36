// What this tab keeps across a reload. Other tabs and later visits get none of it, so a
// program that takes the daemon's port some day finds no token waiting.

export function recall(name) {
  try {
    return sessionStorage.getItem(name) ?? "";
  } catch {
    return ""; // storage is turned off
  }
}

export function remember(name, value) {
  try {
    sessionStorage.setItem(name, value);
  } catch {
    // Without storage, a reload needs the link again.
  }
}
