package integration

import (
	"fmt"
	"testing"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// The real blocks are served on loopback, like all others here.
func TestKeyOfBlockNineOnBitcoinsFirstBlocks(t *testing.T) {
	t.Parallel()
	chain, err := testnet.Mainnet(t.Context())
	check(t, err)
	script := chain.Block(9).Transactions[0].TxOut[0].PkScript
	truth := chain.Truth(script)
	if len(truth.History) != 6 || truth.Balance != 18e8 {
		t.Fatalf("the truth is %d sat in %d transactions", truth.Balance, len(truth.History))
	}
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		c := newClient(t, mode)
		c.network = "mainnet"
		c.restart()
		c.watch(fmt.Sprintf("pk(%x)", script[1:len(script)-1]))
		if result := c.sync(world{Chain: chain}.honestPeer(t)); !result.Stale {
			t.Error("a tip of 2009 does not count as stale")
		}
		c.expect(truth)
		c.expectProofs(chain, truth)
	})
}
