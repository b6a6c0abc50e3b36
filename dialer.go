package spvnode

import (
	"crypto/rand"
	"encoding/binary"
	"log/slog"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/p2p"
)

// discoveredPeers is how many are kept when none are named.
const discoveredPeers = 4

// A dialer finds the peers of each session, and holds what one leaves to the next.
type dialer struct {
	params *chaincfg.Params
	log    *slog.Logger

	tweak    uint32       // for a wallet that has had no BIP37 filter yet
	book     []byte       // of peers' addresses
	lastOpts *SyncOptions // of the latest session; nil before the first
}

func newDialer(params *chaincfg.Params, log *slog.Logger) *dialer {
	var random [4]byte
	rand.Read(random[:])
	return &dialer{params: params, log: log, tweak: binary.LittleEndian.Uint32(random[:])}
}

// dial starts to connect, and returns the settings for a scanner of those peers.
func (d *dialer) dial(opts SyncOptions) (*p2p.Manager, scan.Config, error) {
	cfg := opts.scanConfig()
	peers, err := p2p.Start(p2p.Config{
		Net: d.params, Connect: opts.Connect, Proxy: opts.Proxy, Seeds: opts.Seeds, DNS: opts.DNS,
		Services: cfg.Services(), Peers: max(discoveredPeers, opts.CrossCheck), Book: d.book, Relay: true,
		UserAgent: "/spvnode:" + Version + "/", Log: d.log,
	})
	if err != nil {
		return nil, cfg, err
	}
	cfg.Tweak, cfg.Named = d.tweak, peers.Named()
	return peers, cfg, nil
}
