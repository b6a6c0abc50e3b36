package cli

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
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

	electrum       string
	electrumTLS    string
	electrumStrict bool
}

// A setting is one of them, under the same name in all three places.
type setting struct {
	name  string
	usage string
	kind  settingKind
	apply func(s *settings, text string) error // once for each value of a list
}

type settingKind int

const (
	oneValue settingKind = iota
	onOrOff
	manyValues  // repeated, or with commas between them
	wholeValues // repeated, and may hold commas
)

var networkSetting = setting{
	name:  "network",
	usage: "the chain's `NAME`: mainnet (default), testnet3, testnet4, signet or regtest",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		params, err := spvnode.Config{Network: strings.ToLower(text)}.Params()
		if err != nil {
			return err
		}
		s.node.Network = params.Name
		return nil
	},
}

var datadirSetting = setting{
	name:  "datadir",
	usage: "keep data in `DIR`, with a folder for each network (default: ~/.spvnode on Linux)",
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.node.DataDir, err = expandHome(text)
		return err
	},
}

var verboseSetting = setting{
	name:  "verbose",
	usage: "also log peers coming and going",
	kind:  onOrOff,
	apply: func(s *settings, text string) (err error) {
		s.verbose, err = parseSwitch(text)
		return err
	},
}

var walletSetting = setting{
	name:  "wallet",
	usage: "only the wallet with this `NAME` (default: all)",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		s.wallet = text
		return nil
	},
}

var httpSetting = setting{
	name:  "http",
	usage: "serve the API and status page on `ADDR`, as HOST:PORT (default: loopback)",
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.http, err = parseListenAddress(text)
		return err
	},
}

// allSettings are those that the config file may hold.
func allSettings() []setting {
	return append(syncSettings(),
		networkSetting,
		datadirSetting,
		verboseSetting,
		walletSetting,
		httpSetting,
		electrumSetting,
		electrumTLSSetting,
		electrumStrictSetting,
		webhookSetting,
		webhookSecretSetting,
		webhookEventsSetting,
		confirmationsSetting,
	)
}

func settingNamed(name string) (setting, bool) {
	for _, s := range allSettings() {
		if s.name == name {
			return s, true
		}
	}
	return setting{}, false
}

func settingNames() (names []string) {
	for _, s := range allSettings() {
		names = append(names, s.name)
	}
	return names
}

func (s setting) variable() string {
	return "SPVNODE_" + strings.ToUpper(strings.ReplaceAll(s.name, "-", "_"))
}

// freeForm reports whether the setting's values may look like private keys.
func (s setting) freeForm() bool {
	names := []string{datadirSetting.name, proxySetting.name, webhookSetting.name, webhookSecretSetting.name}
	return slices.Contains(names, s.name)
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
		usage := s.usage + " [$" + s.variable() + "]"
		switch s.kind {
		case onOrOff:
			flag = &cli.BoolFlag{Name: s.name, Usage: usage, DisableDefaultText: true}
		case manyValues, wholeValues:
			flag = &cli.GenericFlag{Name: s.name, Usage: usage, Value: new(valueList)}
		default:
			flag = &cli.StringFlag{Name: s.name, Usage: usage}
		}
		flags = append(flags, settingFlag{DocGenerationFlag: flag, setting: s})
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
	source := "--" + s.name
	texts := []string{c.String(s.name)}
	if values, repeatable := c.Generic(s.name).(*valueList); repeatable {
		texts = *values
	}
	if !c.IsSet(s.name) {
		source = s.variable()
		texts = []string{os.Getenv(source)}
		if texts[0] == "" {
			return false, nil
		}
	}
	if err := s.applyAll(to, texts); err != nil {
		return true, usagef("%s: %w", source, err)
	}
	return true, nil
}

func (s setting) applyAll(to *settings, texts []string) error {
	if s.kind == manyValues && len(texts) > 0 {
		texts = strings.Split(strings.Join(texts, ","), ",")
	}
	for _, text := range texts {
		text = strings.TrimSpace(text)
		switch {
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
