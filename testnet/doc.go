// Package testnet is a Bitcoin network on loopback whose truth is known, for
// testing light clients.
//
// A [Chain] builds regtest blocks of real transactions: payments to and signed
// spends from its [Wallet]s, strangers' traffic, forks and a mempool. Its
// [Chain.Truth] is the ledger that a client must arrive at. [Busy] and [Long]
// are ready-made chains, and [Mainnet] is Bitcoin's real first blocks.
//
// A chain is served by a real full node ([StartBtcd], [StartBitcoind]) or by a
// scripted peer ([StartPeer]), which can have Bitcoin Core's behaviour and can lie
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
// # Where Bitcoin Core and btcd differ
//
// A scripted peer imitates either, and tests compare it with the real nodes.
//
//	Case                         Core                         btcd
//	Filtered block, witnesses    ignores                      serves
//	Empty push in a script       not matched                  matched
//	Filter without bits/hashes   matches all                  matches nothing
//	Unknown block                silence                      notfound
//	Stale block                  serves                       serves only in full
//	Old block, when pruned       disconnects                  notfound
//	mempool                      answers at the next trickle  at once; bans a quick fourth
//	Locator over 101 hashes      disconnects                  serves up to 500
//	getheaders while syncing     empty reply                  silence
//	New blocks (sendheaders)     up to 8 headers, else inv    each header, side branches too
//	Message before verack        drops it                     disconnects
//	Refused transaction          silence                      reject
//	Its own feefilter            sent; very high if syncing   none
//	The client's feefilter       also applies to mempool      only to announcements
//	getdata, new transaction     notfound until the trickle   serves
//	getdata, no BIP37 or relay   silence                      serves the transaction
//	Transaction, if blocks only  disconnects                  ignores
//	Bad compact filter request   disconnects                  silence
//
// Both disconnect on a filter over BIP37's limits, and on a filter or mempool
// message when BIP37 is off.
//
// # Use
//
// All types are safe for concurrent use. Building a chain returns no errors: a
// call that cannot work, such as spending a coin without its key, is a mistake
// in the test and panics with the reason. Keys come from the seed, so never
// send real money to them.
//
// The package imports nothing of the node that it is used to test.
package testnet
