package electrum

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

// The reference is Bitcoin Core's decoderawtransaction, but for the scripts'
// assembly and descriptors.
func TestVerboseTransactionsAreCores(t *testing.T) {
	core, err := testnet.StartBitcoind(t.Context(), testnet.BitcoindOptions{})
	if errors.Is(err, testnet.ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	defer core.Close()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	txs := []*wire.MsgTx{chain.Mine().Transactions[0]}
	for _, kind := range testnet.Kinds() {
		payment := chain.Pay(chain.NewWallet(kind).Script(0, 0), 123_456_789)
		txs = append(txs, payment, chain.Sweep(testnet.CoinOf(payment, 0)))
	}
	for _, script := range []string{"", "6a", "6a01010102", "51024e73", "52020102", "00020102", "4c", "51"} {
		raw, err := hex.DecodeString(script)
		require.NoError(t, err)
		txs = append(txs, pay(nil, raw, 1))
	}
	unlike := regexp.MustCompile(`"(asm|desc)":"[^"]*",`)
	for _, tx := range txs {
		var want json.RawMessage
		require.NoError(t, core.Call(t.Context(), &want, "decoderawtransaction", serialize(tx)))
		withHex := fmt.Sprintf(`{"hex":"%x",%s`, []byte(serialize(tx)), encode(t, want)[1:])
		got := encode(t, describeTx(Tx{ID: tx.TxHash(), Msg: tx}, 0, chain.Params()))
		require.JSONEq(t, unlike.ReplaceAllString(withHex, ""), unlike.ReplaceAllString(got, ""))
	}
}
