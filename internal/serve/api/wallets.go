package api

import (
	"maps"
	"slices"
	"sync"

	"github.com/spvnode/spvnode"
)

// A walletCache spares the node listing a million watches for their wallets' names.
type walletCache struct {
	mu      sync.Mutex
	wallets []walletBody // nil until known
	watches int          // in all of them, to notice changes made round the API
}

func (c *walletCache) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wallets = nil
}

func (c *walletCache) list(node *spvnode.Node) ([]walletBody, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	status, err := node.Status()
	if err != nil {
		return nil, err
	}
	if c.wallets != nil && c.watches == status.Watches {
		return c.wallets, nil
	}
	watches, err := node.Watches("")
	if err != nil {
		return nil, err
	}
	counts := make(map[string]int)
	for _, w := range watches {
		counts[w.Wallet]++
	}
	c.wallets, c.watches = []walletBody{}, len(watches)
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		c.wallets = append(c.wallets, walletBody{name, counts[name]})
	}
	return c.wallets, nil
}
