// Package spvnode follows a watch-only Bitcoin wallet without a full node or an
// indexing server.
//
// [Open] a data directory, [Node.Watch] addresses, extended public keys or
// descriptors, and [Node.Sync] once or [Node.Run] for good. The ledger is read
// with [Node.Balance], [Node.UTXOs] and [Node.History], and followed with
// [Node.Events], with or without peers. A shop makes a [Node.NewOrder] for each sale,
// and hears of its payment from [Node.Wait] or a [Consumer].
//
// A program with a wallet or a protocol of its own can use the node as its chain backend,
// with nothing watched: see [Node.Search], [Node.Blocks], [Node.Block] and [Node.FindSpend].
//
// Transactions are found with BIP37 Bloom filters, BIP157 compact filters or
// whole blocks; see [Mode]. However it was found, a confirmed transaction has a
// merkle proof to a header on the chain with the most work. No proof can show
// that a peer left nothing out, so two peers are asked about each block, if two
// are connected. Unconfirmed transactions rest on a peer's word, and are always
// reported apart.
//
// The result types marshal to the JSON of the spvnode command and its HTTP API.
package spvnode
