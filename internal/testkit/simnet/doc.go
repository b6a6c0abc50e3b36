// Package simnet is a Bitcoin network in memory: a block [Tree] with a mempool,
// and a [Session] that answers one client connection as btcd or Bitcoin Core
// would, honestly or with chosen [Faults].
//
// It has no sockets, clock, randomness or goroutines, so the same calls give
// the same messages. It imports nothing else of spvnode and uses btcutil's
// BIP37 and BIP158 filters, which makes it an independent oracle.
//
//	tree := simnet.NewTree(&chaincfg.RegressionNetParams)
//	tree.Mine(tree.Tip(), at, payment)
//	peer := simnet.NewSession(tree, simnet.Config{Imitates: simnet.Core, SkipHandshake: true})
//	reply := peer.Handle(getHeaders) // the answer to one message
//	tree.Mine(tree.Tip(), later)
//	reply = peer.Announce() // what the peer sends unasked
//
// Scripts, amounts and fees are not checked, and a transaction may spend an
// output that the tree has never seen, so a simulation can make up funding.
//
// Nothing here is safe for concurrent use: a tree and all its sessions share
// one lock or one goroutine. Replies share memory with the tree and must not
// be changed.
package simnet
