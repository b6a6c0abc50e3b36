package electrum

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

// An account is a P2WPKH wallet whose private key Electrum can be given.
type account struct {
	vprv, vpub string
	scripts    [2][][]byte // receiving and change
}

func newAccount(t *testing.T) (a account) {
	t.Helper()
	params := chaincfg.RegressionNetParams
	params.HDPrivateKeyID = [4]byte{0x04, 0x5f, 0x18, 0xbc} // SLIP-132's vprv
	must := func(key *hdkeychain.ExtendedKey, err error) *hdkeychain.ExtendedKey {
		require.NoError(t, err)
		return key
	}
	master := must(hdkeychain.NewMaster(bytes.Repeat([]byte{7}, hdkeychain.RecommendedSeedLen), &params))
	public := must(must(master.CloneWithVersion(chaincfg.RegressionNetParams.HDPrivateKeyID[:])).Neuter())
	a.vprv = master.String()
	a.vpub = must(public.CloneWithVersion([]byte{0x04, 0x5f, 0x1c, 0xf6})).String()
	for branch := range a.scripts {
		parent := must(master.Derive(uint32(branch)))
		for index := range uint32(40) {
			key, err := must(parent.Derive(index)).ECPubKey()
			require.NoError(t, err)
			script := append([]byte{txscript.OP_0, txscript.OP_DATA_20}, address.Hash160(key.SerializeCompressed())...)
			a.scripts[branch] = append(a.scripts[branch], script)
		}
	}
	return a
}

// A wallet is Electrum's daemon, with a wallet loaded.
type wallet struct {
	t   *testing.T
	dir string
	url string
	log func() string
}

// startElectrum restores a key. The server is in Electrum's form, HOST:PORT:t or HOST:PORT:s.
func startElectrum(t *testing.T, key, server string) *wallet {
	t.Helper()
	w := &wallet{t: t, dir: t.TempDir()}
	electrum := func(args ...string) *exec.Cmd {
		return exec.CommandContext(t.Context(), clients.Electrum(t), append([]string{"--regtest", "-D", w.dir}, args...)...)
	}
	output(t, electrum("--offline", "restore", key))

	w.log = background(t, electrum("daemon", "-vinfo", "--oneserver", "--server", server,
		"--rpcsock", "tcp", "--rpchost", "127.0.0.1", "--rpcport", "0", "--rpcuser", "u", "--rpcpassword", "p"))
	// Electrum picks the port: one found free beforehand could be taken by then.
	listening := regexp.MustCompile(`now running and listening.*'127\.0\.0\.1', (\d+)\)`)
	await(t, "Electrum to listen", true, func() bool { return listening.MatchString(w.log()) })
	w.url = "http://u:p@127.0.0.1:" + listening.FindStringSubmatch(w.log())[1]
	await(t, "Electrum to load the wallet", nil, func() error { return w.try(new(json.RawMessage), "load_wallet", nil) })
	return w
}

func (w *wallet) try(result any, method string, params map[string]any) error {
	request := map[string]any{"id": 1, "method": method}
	if params != nil {
		request["params"] = params
	}
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience} // with no proxy
	response, err := client.Post(w.url, "application/json", bytes.NewReader(body))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var reply struct{ Result, Error json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		return err
	}
	if reply.Error != nil {
		return errors.New(string(reply.Error))
	}
	return json.Unmarshal(reply.Result, result)
}

func (w *wallet) call(result any, method string, params map[string]any) {
	w.t.Helper()
	require.NoError(w.t, w.try(result, method, params), method)
}

// satoshis are read from Electrum's text in BTC.
type satoshis int64

func (s *satoshis) UnmarshalText(text []byte) error {
	btc, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return err
	}
	amount, err := btcutil.NewAmount(btc)
	*s = satoshis(amount)
	return err
}

// A ledger is what a wallet shows.
type ledger struct {
	Height  int32
	Total   satoshis
	History []string // sorted
}

const historyLine = "%s of %+d at %d with %d confirmations"

// ledger reads Electrum's. It counts a confirmation only once it has checked the proof.
func (w *wallet) ledger() (l ledger) {
	w.t.Helper()
	var info struct {
		Height int32 `json:"blockchain_height"`
	}
	var balance struct{ Confirmed, Unconfirmed satoshis }
	var history struct {
		Transactions []struct {
			TxID                  string
			Net                   satoshis `json:"bc_value"`
			Height, Confirmations int32
		}
	}
	w.call(&info, "getinfo", nil)
	w.call(&balance, "getbalance", nil)
	w.call(&history, "onchain_history", nil)
	l.Height = info.Height
	l.Total = balance.Confirmed + balance.Unconfirmed
	for _, tx := range history.Transactions {
		l.History = append(l.History, fmt.Sprintf(historyLine, tx.TxID, tx.Net, tx.Height, tx.Confirmations))
	}
	slices.Sort(l.History)
	return l
}

func trueLedger(truth testnet.Truth) ledger {
	l := ledger{Height: truth.Height, Total: satoshis(truth.Balance)}
	for _, e := range truth.History {
		l.History = append(l.History, fmt.Sprintf(historyLine, e.TxID, e.Net, e.Height, truth.Height-e.Height+1))
	}
	for _, e := range truth.Pending {
		l.Total += satoshis(e.Net)
		l.History = append(l.History, fmt.Sprintf(historyLine, e.TxID, e.Net, 0, 0))
	}
	slices.Sort(l.History)
	return l
}
