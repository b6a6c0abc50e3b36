package walletfile_test

import (
	"encoding/csv"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/walletfile"
)

const exports = "../../shared/wallet-exports"

var refusedExports = map[string]string{
	"sparrow-multisig-address-mismatch.bsms": `^line 4: BSMS record: the address is not the first`,
	"coldcard-ccxp-0F056943.json":            `^line \d+: Coldcard cosigner export: "p2wsh": this is one cosigner's key.*export the whole wallet`,
	"specter-device.json":                    `^Specter device: "keys" are one signer's.*export the wallet`,
	"bip388-9.txt":                           `musig`,
}

// TestRealExports checks each file's first address, and that a node hands it out.
func TestRealExports(t *testing.T) {
	index, err := os.Open(filepath.Join(exports, "index.tsv"))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the exports of other wallets are absent")
	}
	require.NoError(t, err)
	defer index.Close()
	reader := csv.NewReader(index)
	reader.Comma = '\t'
	reader.LazyQuotes = true
	rows, err := reader.ReadAll()
	require.NoError(t, err)

	compared := 0
	for _, row := range rows[1:] {
		name, network, first := row[0], row[4], row[5]
		if first != "" {
			compared++
		}
		t.Run(name, func(t *testing.T) {
			config := spvnode.Config{Network: network, DataDir: t.TempDir()}
			params, err := config.Params()
			require.NoError(t, err)
			r, err := os.Open(filepath.Join(exports, name))
			require.NoError(t, err)
			defer r.Close()
			file, err := walletfile.Read(r, params, walletfile.Options{})
			if want, refused := refusedExports[name]; refused {
				require.Error(t, err)
				require.Regexp(t, want, err.Error())
				return
			}
			require.NoError(t, err)
			require.NotZero(t, len(file.Entries)+len(file.Labels))
			if first == "" {
				return
			}
			require.Equal(t, first, file.Accounts[0].FirstAddress)
			if hasChoice := len(file.Entries) > 1 || !strings.Contains(file.Entries[0].Item, "("); hasChoice && !testing.Short() {
				require.Equal(t, first, addressFromNode(t, config, file))
			}
		})
	}
	require.GreaterOrEqual(t, compared, 77)
}

func addressFromNode(t *testing.T, config spvnode.Config, file walletfile.File) string {
	t.Helper()
	node, err := spvnode.Open(config)
	require.NoError(t, err)
	defer node.Close()
	for _, e := range file.Entries {
		_, err := node.Watch(spvnode.WatchRequest{Item: e.Item, Change: e.Change})
		require.NoError(t, err)
	}
	address, err := node.NextAddress("")
	require.NoError(t, err)
	return address
}
