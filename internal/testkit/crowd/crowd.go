// Package crowd describes 24 honest peers that differ sixteenfold in speed, and
// what a sync among them should take. Tests in virtual time and the benchmarks
// both measure against it.
package crowd

import (
	"time"

	"github.com/spvnode/spvnode/testnet"
)

// Paces are the times that the peers take for a merkle block, filter or block.
var Paces = []time.Duration{
	6 * time.Millisecond, 9 * time.Millisecond, 12 * time.Millisecond, 18 * time.Millisecond,
	24 * time.Millisecond, 36 * time.Millisecond, 48 * time.Millisecond, 96 * time.Millisecond,
}

// Size is how many peers there are: three of each pace.
const Size = 24

// Peer returns the options of one of them. The first eight have one pace each.
func Peer(index int) testnet.PeerOptions {
	return testnet.PeerOptions{Faults: testnet.Faults{Trickle: Paces[index%len(Paces)]}}
}

// Chain returns the shape of their chain, for a wallet of so many payments, of
// which a third are swept.
func Chain(payments int) testnet.Shape {
	return testnet.Shape{Blocks: 3000, Txs: 2, Payments: payments, Sweeps: payments / 3}
}

// Yardstick is the time in which eight peers of the crowd's average speed, all
// kept busy, give so many answers. A sync needs two merkle blocks for each block,
// or one filter.
func Yardstick(answers int) time.Duration {
	var perSecond float64
	for _, pace := range Paces {
		perSecond += 1 / pace.Seconds()
	}
	return time.Duration(float64(answers) / perSecond * float64(time.Second))
}
