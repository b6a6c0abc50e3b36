package mempool

import (
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// maxListed bounds each of a delivery's lists.
const maxListed = 64

// Delivery is what peers were seen to do with a transaction of ours.
type Delivery struct {
	Announced []string // told of it
	Served    []string // asked for it, and were sent it
	Taken     []string // offered it back, so have it in their mempool
	Rejected  []peers.Fault
}

func (d *Delivery) rejectedBy(addr string) bool {
	return slices.ContainsFunc(d.Rejected, func(f peers.Fault) bool { return f.Peer == addr })
}

func (d *Delivery) noteRejected(addr, reason string) {
	if len(d.Rejected) < maxListed && !d.rejectedBy(addr) && !slices.Contains(d.Taken, addr) {
		d.Rejected = append(d.Rejected, peers.Fault{Peer: addr, Evidence: reason})
	}
}

func (d *Delivery) noteTaken(addr string) {
	d.Taken = including(d.Taken, addr)
	d.Rejected = slices.DeleteFunc(d.Rejected, func(f peers.Fault) bool { return f.Peer == addr })
}

// refusal gives the peers' reasons.
func (d *Delivery) refusal() string {
	if len(d.Rejected) == 0 {
		return "peers were sent it, and none took it into its mempool"
	}
	reasons := make([]string, len(d.Rejected))
	for i, f := range d.Rejected {
		reasons[i] = f.Peer + ": " + f.Evidence
	}
	return strings.Join(reasons, "; ")
}

func including(addrs []string, addr string) []string {
	if len(addrs) >= maxListed || slices.Contains(addrs, addr) {
		return addrs
	}
	return append(addrs, addr)
}
