package publicnet

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/network"
)

var seedNames = []string{"seed1.test", "seed2.test", "seed3.test"}

// A seed's answer has this many nodes that are up, and this many that have gone.
const (
	liveInAnswer = 12
	deadInAnswer = 6
)

func (n *Network) startSeeds() {
	for i, name := range seedNames {
		// The seeds answer in a fixed order, so that a run can be repeated.
		delay := time.Duration(i+1) * 7 * time.Millisecond
		n.addList(name, wire.SFNodeNetwork, delay)
		for _, services := range network.UsualFilters {
			n.addList(fmt.Sprintf("x%x.%s", uint64(services), name), services, delay)
		}
	}
}

func (n *Network) addList(name string, services wire.ServiceFlag, delay time.Duration) {
	n.world.Network.SetNameFunc(name, func() []netip.Addr {
		time.Sleep(delay)
		return n.seedAnswer(services)
	})
}

func (n *Network) seedAnswer(services wire.ServiceFlag) []netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	var live []*wire.NetAddressV2
	for _, peer := range n.Peers {
		if !peer.down && peer.listing.Services.HasFlag(services) {
			live = append(live, peer.listing)
		}
	}
	var answer []netip.Addr
	for _, listing := range append(n.sample(live, liveInAnswer), n.sample(n.dead, deadInAnswer)...) {
		answer = append(answer, ipOf(listing))
	}
	return answer
}

// churn stops and starts nodes until ctx ends.
func (n *Network) churn(ctx context.Context) {
	const step = time.Minute
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(step):
		}
		n.mu.Lock()
		for _, peer := range n.Peers {
			mean := n.cfg.Uptime
			if peer.down {
				mean = n.cfg.Downtime
			}
			if n.chance(float64(step) / float64(mean)) {
				peer.down = !peer.down
				peer.SetDown(peer.down)
			}
		}
		n.mu.Unlock()
	}
}
