// Package chain keeps the best chain of block headers: it checks each header
// against the consensus rules (BIP34, BIP65, BIP66 and BIP94 among them),
// follows the branch with the most work, and builds block locators. It has no
// I/O, clock or goroutines, and is not safe for concurrent use.
//
// # Talking to a peer
//
// Keep one [Branch] for each peer. Send [Chain.Locator] in a getheaders
// message and pass every headers message, empty ones too, to [Chain.Connect].
// Ask again after [ErrUnconnected], and after a full message; a peer can send
// those without [Result.Advanced] for ever, so bound them. [Chain.Shared] tells
// which blocks the peer can be asked for.
//
// # Starting at a checkpoint
//
// An empty chain that asks with [Chain.Shortcut] begins after the highest
// checkpoint that the peer has, which sets [Chain.Base]. Older headers are
// fetched when there is a [Need] for them: [Chain.Gaps] lists the stretches
// between checkpoints that it calls for, each of which can be fetched beside the
// others and given to [Chain.Fill]. A stretch is proven by leading to its
// checkpoint, and the base falls as stretches join up.
//
// # Storage
//
// Headers are packed into pages of [PageSize]. [Chain.Flush] hands over the
// pages that changed, and the chain reads them back through [Pages] when it
// needs them, keeping a few dozen in memory. There is no index by hash, so
// opening a chain reads one page whatever its height.
package chain
