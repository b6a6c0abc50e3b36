package spvnode

import (
	"cmp"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/network"
	"github.com/spvnode/spvnode/internal/node"
)

// Version is this release's, as peers and `spvnode --version` are told.
const Version = "0.3.0"

// Config says where a [Node] keeps its state.
type Config struct {
	// Network is mainnet (the default), testnet3 or testnet, testnet4, signet or
	// regtest. A private signet is "signet-" and its challenge in hexadecimal.
	Network string

	// DataDir holds a folder for each network. The default is ~/.spvnode, or the
	// system's usual place for application data.
	DataDir string

	// Log gets what the user should know as warnings, and peers' comings and
	// goings at lower levels. It may be nil.
	Log *slog.Logger

	testHooks //nolint:unused // package hooks reaches it through its method
}

// These are aliases so that, embedded, they are unexported fields.
type (
	testHooks    = hooks.Slot //nolint:unused // as above
	engineHandle = node.Handle
)

// Params returns the network's parameters.
func (c Config) Params() (*chaincfg.Params, error) {
	switch c.Network {
	case "", "mainnet":
		return &chaincfg.MainNetParams, nil
	case "testnet", "testnet3":
		return &chaincfg.TestNet3Params, nil
	case "testnet4":
		return &chaincfg.TestNet4Params, nil
	case "signet":
		return &chaincfg.SigNetParams, nil
	case "regtest":
		return &chaincfg.RegressionNetParams, nil
	}
	if challenge, ok := strings.CutPrefix(c.Network, network.CustomSignetPrefix); ok {
		return network.CustomSignet(challenge)
	}
	return nil, fmt.Errorf("unknown network %q: use mainnet, testnet3, testnet4, signet or regtest", c.Network)
}

// Dir returns the network's folder in the data directory.
func (c Config) Dir() (string, error) {
	params, err := c.Params()
	if err != nil {
		return "", err
	}
	return filepath.Join(cmp.Or(c.DataDir, btcutil.AppDataDir("spvnode", false)), params.Name), nil
}
