package spvnode

import (
	"cmp"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/p2p"
)

// A Mode is a way of finding the wallet's transactions. All give one ledger, and
// a data directory can change between them at any time.
type Mode string

// The modes.
const (
	// Auto is Bloom where a peer offers it, else Compact. For a wallet too large
	// for one BIP37 filter it takes whichever way costs least.
	Auto Mode = "auto"
	// Bloom gives peers a BIP37 filter. It takes the fewest bytes and sees the
	// mempool, but shows peers most of the wallet.
	Bloom Mode = "bloom"
	// Compact downloads BIP158 filters and the blocks that match. It shows
	// peers no address, and sees the mempool only with [AllMempool].
	Compact Mode = "compact"
	// Full downloads every block.
	Full Mode = "full"
)

// A Mempool is a way of hearing of unconfirmed transactions.
type Mempool string

// The ways.
const (
	// AutoMempool takes those that match a BIP37 filter, in the modes that use one.
	AutoMempool Mempool = "auto"
	// AllMempool takes every transaction that peers announce. That needs no BIP37
	// and shows no filter, but costs about as many bytes as whole blocks.
	AllMempool Mempool = "all"
	// NoMempool takes none.
	NoMempool Mempool = "off"
)

// SyncOptions say whom to sync from, and how. The zero value finds peers through
// the network's DNS seeds.
type SyncOptions struct {
	// Connect names peers as HOST[:PORT]. If there are any, nothing else is contacted.
	Connect []string `json:"connect,omitempty"`

	// Proxy is a SOCKS5 server such as Tor, as [user:pass@]HOST:PORT or unix:/PATH.
	// It carries every connection and resolves every name.
	Proxy string `json:"proxy,omitempty"`

	// OnionOnly allows no peer but onion services, and needs Proxy. DNS seeds list
	// none, so a first sync needs an onion address in Connect or Seeds.
	OnionOnly bool `json:"onion_only,omitempty"`

	// Seeds replaces the network's DNS seeds, and DNS (HOST:PORT) the system's resolver.
	Seeds []string `json:"seeds,omitempty"`
	DNS   string   `json:"dns,omitempty"`

	// Peers is the most peers to use at once when none are named, up to 64; 12 if zero.
	// That many share a long scan, and four follow the tip. One more is tried while no
	// block has come for half an hour.
	Peers int `json:"peers,omitempty"`

	Mode Mode `json:"mode,omitempty"` // Auto if empty

	// FalsePositiveRate is the target for each BIP37 filter; 0.00001 if zero.
	FalsePositiveRate float64 `json:"fp,omitempty"`

	// CrossCheck is how many peers must answer for each block. Zero means two, or
	// one where no more can be had.
	CrossCheck int `json:"cross_check,omitempty"`

	// Audit checks bloom results, past ones too, against compact filters.
	Audit bool `json:"audit,omitempty"`

	// KeepFilters is how many bytes of compact filters to keep for rescans: 64 MiB
	// if zero, none if negative.
	KeepFilters int64 `json:"keep_filters,omitempty"`

	// Timeout is how long Sync goes on without progress. If zero it is 30 seconds
	// with named peers, two minutes without, and three behind a proxy. Run never
	// gives up.
	Timeout time.Duration `json:"timeout,omitempty"`

	Mempool Mempool `json:"mempool,omitempty"` // AutoMempool if empty
}

const (
	defaultRate        = 0.00001
	defaultKeepFilters = 64 << 20
)

func (o SyncOptions) scanConfig() scan.Config {
	return scan.Config{
		Mode:       scan.Mode(cmp.Or(o.Mode, Auto)),
		Rate:       cmp.Or(o.FalsePositiveRate, defaultRate),
		CrossCheck: o.CrossCheck,
		Audit:      o.Audit,
		Named:      o.Connect,
		MaxPeers:   o.Peers,
		Mempool:    scan.Mempool(o.Mempool),
		Proxied:    o.Proxy != "",
	}
}

// forEngine checks the options, and fills in the defaults.
func (o SyncOptions) forEngine() (node.SyncOptions, error) {
	if o.Timeout < 0 {
		return node.SyncOptions{}, invalid(errors.New("a timeout cannot be negative"))
	}
	scanConfig := o.scanConfig()
	if err := scanConfig.Check(); err != nil {
		return node.SyncOptions{}, invalid(err)
	}
	return node.SyncOptions{
		Scan:        scanConfig,
		Peers:       o.peersConfig(),
		KeepFilters: max(cmp.Or(o.KeepFilters, defaultKeepFilters), 0),
		Timeout:     cmp.Or(o.Timeout, node.DefaultTimeout(len(o.Connect) > 0, o.Proxy != "")),
	}, nil
}

func (o SyncOptions) peersConfig() p2p.Config {
	return p2p.Config{
		Connect:   o.Connect,
		Proxy:     o.Proxy,
		OnionOnly: o.OnionOnly,
		Seeds:     o.Seeds,
		DNS:       o.DNS,
		UserAgent: "/spvnode:" + Version + "/",
	}
}
