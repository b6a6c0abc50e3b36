// Package electrum serves the Electrum protocol, versions 1.4 to 1.4.2, from a
// node's ledger, so that wallets such as Electrum, Sparrow and BlueWallet can use
// the node as their server.
//
// The protocol is JSON-RPC 2.0 over TCP or TLS, one message a line. Clients name
// an address by the hash of its script, so only watched scripts have a history.
//
// Each connection is a session of two goroutines. One reads requests, answers
// pings and queues the rest. The other answers those in order, and sends
// notifications between them. That order is why no JSON-RPC library is used: a
// subscription's answer must never be overtaken by a newer notification, and a
// client walking along a branch must widen it before its next request is looked
// up. Nothing is written while the node is locked, and changes wait for a slow
// client as a set of scripts, so such a client costs nobody else anything.
//
// A history is served only when it is scanned up to the tip. Until then the
// request is held, which covers the moment after each new block. If that takes
// too long the connection is closed, so that the wallet shows itself as offline.
//
// Only confirmed and pending transactions are served. A broadcast waits a few
// seconds for peers' verdict, and a refusal is put in Bitcoin Core's words, which
// are the only ones that clients understand.
package electrum
