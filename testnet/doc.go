// Package testnet is a Bitcoin network on loopback whose truth is known, for
// testing light clients.
//
// A [Chain] builds regtest blocks of real transactions: payments to and signed
// spends from its [Wallet]s, strangers' traffic, forks and a mempool. Its
// [Chain.Truth] is the ledger that a client must arrive at. [Busy] and [Long]
// are ready-made chains, and [Mainnet] is Bitcoin's real first blocks.
//
// A chain is served by a real full node ([StartBtcd], [StartBitcoind]) or by a
// scripted peer ([StartPeer]), which can have Bitcoin Core's manners and can lie
// or fail in chosen ways. A [Proxy] in front of any counts bytes and adds latency.
//
//	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
//	wallet := chain.NewWallet(testnet.P2WPKH)
//	payment := chain.Pay(wallet.Script(0, 0), 50_000)
//	chain.Mine(payment)
//	chain.Mine(chain.Sweep(testnet.CoinOf(payment, 0)))
//
//	node, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{})
//	...
//	defer node.Close()
//	err = node.Sync(ctx, chain)
//	// Point a client at node.Addr(), watch wallet.Descriptor(), and compare
//	// what it finds with chain.Truth(wallet.Scripts()...).
//
// All types are safe for concurrent use. Building a chain returns no errors: a
// call that cannot work, such as spending a coin without its key, is a mistake
// in the test and panics with the reason. Keys come from the seed, so never
// send real money to them.
//
// The package imports nothing of the node that it is used to test.
package testnet
