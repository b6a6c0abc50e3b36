package cli

import "github.com/spvnode/spvnode/internal/text/units"

// syncSettings are those of every command that talks to peers.
func syncSettings() []setting {
	return []setting{
		connectSetting,
		peersSetting,
		modeSetting,
		mempoolSetting,
		fpSetting,
		crossCheckSetting,
		auditSetting,
		timeoutSetting,
		proxySetting,
		onionOnlySetting,
		seedSetting,
		dnsSetting,
		keepFiltersSetting,
	}
}

var connectSetting = setting{
	name:  "connect",
	usage: "use the peer at `HOST[:PORT]`, and contact nothing else; repeat for more",
	kind:  manyValues,
	apply: func(s *settings, text string) error {
		s.sync.Connect = append(s.sync.Connect, text)
		return nil
	},
}

var peersSetting = setting{
	name:  "peers",
	usage: "without --connect, share a long scan among at most `N` peers; four follow the tip (default: 12)",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		n, err := units.ParseCount(text, 1, 64)
		s.sync.Peers = int(n)
		return err
	},
}

var modeSetting = setting{
	name: "mode",
	usage: "`MODE` of finding transactions: auto (default: bloom if offered, else compact), bloom, " +
		"compact or full",
	kind: oneValue,
	apply: func(s *settings, text string) (err error) {
		s.sync.Mode, err = parseMode(text)
		return err
	},
}

var mempoolSetting = setting{
	name: "mempool",
	usage: "`WAY` of hearing of pending payments: auto (default: by bloom filter), all (take every " +
		"transaction, show no filter) or off",
	kind: oneValue,
	apply: func(s *settings, text string) (err error) {
		s.sync.Mempool, err = parseMempool(text)
		return err
	},
}

var fpSetting = setting{
	name:  "fp",
	usage: "target false-positive `RATE` of bloom filters (default: 0.00001)",
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.sync.FalsePositiveRate, err = parseRate(text)
		return err
	},
}

var crossCheckSetting = setting{
	name:  "cross-check",
	usage: "have `N` peers answer for each block (default: 2, or 1 if there is only one)",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		n, err := units.ParseCount(text, 1, 100)
		s.sync.CrossCheck = int(n)
		return err
	},
}

var auditSetting = setting{
	name:  "audit",
	usage: "check bloom results against compact filters",
	kind:  onOrOff,
	apply: func(s *settings, text string) (err error) {
		s.sync.Audit, err = parseSwitch(text)
		return err
	},
}

const timeoutDefaults = "(default: 3m with --proxy, else 30s with --connect, else 2m)"

var timeoutSetting = setting{
	name:  "timeout",
	usage: "give up after this `TIME` without progress, such as 90 or 2m " + timeoutDefaults,
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.sync.Timeout, err = parseTimeout(text)
		return err
	},
}

var proxySetting = setting{
	name: "proxy",
	usage: "reach peers and names only through the SOCKS5 server (Tor) at `[USER:PASS@]HOST:PORT`, " +
		"or at a Unix socket written unix:/PATH",
	kind: oneValue,
	apply: func(s *settings, text string) error {
		s.sync.Proxy = text
		return nil
	},
}

var onionOnlySetting = setting{
	name: "onion-only",
	usage: "use no peer but onion services; needs --proxy, and at first an onion address in " +
		"--seed or --connect",
	kind: onOrOff,
	apply: func(s *settings, text string) (err error) {
		s.sync.OnionOnly, err = parseSwitch(text)
		return err
	},
}

var seedSetting = setting{
	name:  "seed",
	usage: "find peers through the DNS seed `HOST[:PORT]`, not the network's own; repeat for more",
	kind:  manyValues,
	apply: func(s *settings, text string) error {
		s.sync.Seeds = append(s.sync.Seeds, text)
		return nil
	},
}

var dnsSetting = setting{
	name:  "dns",
	usage: "look names up at the DNS server `HOST:PORT`, not the system's",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		s.sync.DNS = text
		return nil
	},
}

var keepFiltersSetting = setting{
	name:  "keep-filters",
	usage: "keep this `SIZE` of compact filters for rescans, such as 500MB, or 0 (default: 64MiB)",
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.sync.KeepFilters, err = units.ParseSize(text)
		if s.sync.KeepFilters == 0 {
			s.sync.KeepFilters = -1 // to the node, 0 means the default
		}
		return err
	},
}
