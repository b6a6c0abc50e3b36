package cli

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
)

// settings are what a flag, a variable or the config file can choose.
type settings struct {
	node    spvnode.Config
	sync    spvnode.SyncOptions
	verbose bool
	wallet  string
	http    string
	notify  notifications

	electrum, electrumTLS string
}

// A setting is one of them, under the same name in all three places.
type setting struct {
	name, usage string
	kind        settingKind
	apply       func(s *settings, text string) error // once for each value of a list
}

type settingKind int

const (
	oneValue settingKind = iota
	onOrOff
	manyValues
)

var (
	networkSetting = setting{"network", "the chain's `NAME`: mainnet (default), testnet3, testnet4, signet or regtest", oneValue,
		func(s *settings, text string) error {
			params, err := spvnode.Config{Network: strings.ToLower(text)}.Params()
			if err == nil {
				s.node.Network = params.Name
			}
			return err
		}}
	datadirSetting = setting{"datadir", "keep data in `DIR`, with a folder for each network (default: ~/.spvnode on Linux)", oneValue,
		func(s *settings, text string) (err error) { s.node.DataDir, err = expandHome(text); return err }}
	verboseSetting = setting{"verbose", "also log peers coming and going", onOrOff,
		func(s *settings, text string) (err error) { s.verbose, err = parseSwitch(text); return err }}
	walletSetting = setting{"wallet", "only the wallet with this `NAME` (default: all)", oneValue,
		func(s *settings, text string) error { s.wallet = text; return nil }}
	httpSetting = setting{"http", "serve the API and status page on `ADDR`, as HOST:PORT (default: loopback)", oneValue,
		func(s *settings, text string) (err error) { s.http, err = parseListenAddress(text); return err }}

	connectSetting = setting{"connect", "use the peer at `HOST[:PORT]`, and contact nothing else; repeat for more", manyValues,
		func(s *settings, text string) error { s.sync.Connect = append(s.sync.Connect, text); return nil }}
	modeSetting = setting{"mode", "`MODE` of finding transactions: auto (default: bloom if offered, else compact), bloom, compact or full", oneValue,
		func(s *settings, text string) (err error) { s.sync.Mode, err = parseMode(text); return err }}
	mempoolSetting = setting{"mempool", "`WAY` of hearing of pending payments: auto (default: by bloom filter), all (take every transaction, show no filter) or off", oneValue,
		func(s *settings, text string) (err error) { s.sync.Mempool, err = parseMempool(text); return err }}
	fpSetting = setting{"fp", "target false-positive `RATE` of bloom filters (default: 0.00001)", oneValue,
		func(s *settings, text string) (err error) {
			s.sync.FalsePositiveRate, err = parseRate(text)
			return err
		}}
	crossCheckSetting = setting{"cross-check", "have `N` peers answer for each block (default: 2, or 1 if there is only one)", oneValue,
		func(s *settings, text string) error {
			n, err := units.ParseCount(text, 1, 100)
			s.sync.CrossCheck = int(n)
			return err
		}}
	auditSetting = setting{"audit", "check bloom results against compact filters", onOrOff,
		func(s *settings, text string) (err error) { s.sync.Audit, err = parseSwitch(text); return err }}
	timeoutSetting = setting{"timeout", "give up after this `TIME` without progress, such as 90 or 2m (default: 30s with --connect, else 2m)", oneValue,
		func(s *settings, text string) (err error) { s.sync.Timeout, err = parseTimeout(text); return err }}
	proxySetting = setting{"proxy", "reach peers and names only through the SOCKS5 server (Tor) at `[USER:PASS@]HOST:PORT`", oneValue,
		func(s *settings, text string) error { s.sync.Proxy = text; return nil }}
	seedSetting = setting{"seed", "find peers through the DNS seed `HOST[:PORT]`, not the network's own; repeat for more", manyValues,
		func(s *settings, text string) error { s.sync.Seeds = append(s.sync.Seeds, text); return nil }}
	dnsSetting = setting{"dns", "look names up at the DNS server `HOST:PORT`, not the system's", oneValue,
		func(s *settings, text string) error { s.sync.DNS = text; return nil }}
	keepFiltersSetting = setting{"keep-filters", "keep this `SIZE` of compact filters for rescans, such as 500MB, or 0 (default: 64MiB)", oneValue,
		func(s *settings, text string) (err error) {
			if s.sync.KeepFilters, err = units.ParseSize(text); s.sync.KeepFilters == 0 {
				s.sync.KeepFilters = -1
			}
			return err
		}}
)

func syncSettings() []setting {
	return []setting{
		connectSetting, modeSetting, mempoolSetting, fpSetting, crossCheckSetting, auditSetting, timeoutSetting,
		proxySetting, seedSetting, dnsSetting, keepFiltersSetting,
	}
}

func allSettings() []setting {
	return append(syncSettings(), networkSetting, datadirSetting, verboseSetting, walletSetting, httpSetting, electrumSetting, electrumTLSSetting,
		webhookSetting, webhookSecretSetting, confirmationsSetting)
}

func (s setting) variable() string {
	return "SPVNODE_" + strings.ToUpper(strings.ReplaceAll(s.name, "-", "_"))
}

// freeForm reports whether the setting's values may look like private keys.
func (s setting) freeForm() bool {
	return slices.Contains([]string{datadirSetting.name, proxySetting.name, webhookSetting.name, webhookSecretSetting.name}, s.name)
}

// described returns the setting with other words of help.
func (s setting) described(usage string) setting {
	s.usage = usage
	return s
}

// A settingFlag marks a flag as a setting's. The variable is only mentioned to
// urfave/cli, which would otherwise hide where a bad value came from.
type settingFlag struct {
	cli.DocGenerationFlag
	setting setting
}

func (settingFlag) IsVisible() bool { return true }

func flagsOf(settings ...setting) (flags []cli.Flag) {
	for _, s := range settings {
		var flag cli.DocGenerationFlag
		switch usage := s.usage + " [$" + s.variable() + "]"; s.kind {
		case onOrOff:
			flag = &cli.BoolFlag{Name: s.name, Usage: usage, DisableDefaultText: true}
		case manyValues:
			flag = &cli.GenericFlag{Name: s.name, Usage: usage, Value: new(valueList)}
		default:
			flag = &cli.StringFlag{Name: s.name, Usage: usage}
		}
		flags = append(flags, settingFlag{flag, s})
	}
	return flags
}

// A valueList collects a flag that is repeated, or has commas between its values.
type valueList []string

func (l *valueList) String() string { return strings.Join(*l, ",") }

func (l *valueList) Set(text string) error {
	*l = append(*l, text)
	return nil
}

// loadSettings finds the value of each setting that the command has a flag for.
func loadSettings(c *cli.Context) (s settings, err error) {
	if _, err := datadirSetting.applyGiven(c, &s); err != nil {
		return s, err
	}
	file, err := readConfig(s.node)
	if err != nil {
		return s, err
	}
	// The network comes first, as it picks the file's table for the others.
	wanted := []setting{networkSetting}
	for _, f := range c.Command.Flags {
		if flag, ok := f.(settingFlag); ok {
			wanted = append(wanted, flag.setting)
		}
	}
	s.node.Network = "mainnet"
	for _, one := range wanted {
		given, err := one.applyGiven(c, &s)
		if !given {
			err = one.applyAll(&s, file.values(s.node.Network, one.name))
		}
		if err != nil {
			return s, err
		}
	}
	return s, nil
}

// applyGiven applies the setting's flag or else its variable, if there is one.
func (s setting) applyGiven(c *cli.Context, to *settings) (given bool, err error) {
	source, text := "--"+s.name, c.String(s.name)
	if !c.IsSet(s.name) {
		if source, text = s.variable(), os.Getenv(s.variable()); text == "" {
			return false, nil
		}
	}
	if err := s.applyAll(to, []string{text}); err != nil {
		return true, usagef("%s: %w", source, err)
	}
	return true, nil
}

func (s setting) applyAll(to *settings, texts []string) error {
	if s.kind == manyValues && len(texts) > 0 {
		texts = strings.Split(strings.Join(texts, ","), ",")
	}
	for _, text := range texts {
		switch text = strings.TrimSpace(text); {
		case text == "":
			// Taken for "unset", an empty --connect or --proxy would reach out to strangers.
			return errors.New("the value is empty")
		case !s.freeForm() && isSecret(text):
			return wallet.ErrSecret
		}
		if err := s.apply(to, text); err != nil {
			return err
		}
	}
	return nil
}
