package electrum

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

// Electrum shows "Unknown error" for any refusal whose words it does not know.
func TestElectrumUnderstandsRefusals(t *testing.T) {
	clients.Electrum(t)
	if testing.Short() {
		t.Skip("runs Electrum and btcd")
	}
	t.Parallel()
	a := newAccount(t)
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	chain.Mine(chain.Pay(a.scripts[0][0], 1_000_000))
	tenSatsAVByte := []string{"--minrelaytxfee=0.0001", "--limitfreerelay=0"}
	btcd := startBtcd(t, chain, testnet.BtcdOptions{NoCFilters: true, Args: tenSatsAVByte})
	d := startDaemon(t, btcd.Addr(), a.vpub)
	w := startElectrum(t, a.vprv, d.Addr+":t")
	funded := trueLedger(chain.Truth(a.scripts[0]...))
	await(t, "the restored wallet", funded, w.ledger)

	payee := chain.NewWallet(testnet.P2WPKH).Address(0, 0)
	sign := func(feeRate float64) (signed string) {
		w.call(&signed, "payto", map[string]any{"destination": payee, "amount": "0.005", "feerate": feeRate})
		return signed
	}
	broadcast := func(signed string) error {
		return w.try(new(string), "broadcast", map[string]any{"tx": signed})
	}
	// All spend the one coin.
	tooCheap := sign(2)
	payment := sign(20)
	cheaperRival := sign(15)
	slightlyDearerRival := sign(21)

	require.ErrorContains(t, broadcast(tooCheap), "min relay fee not met")
	await(t, "the wallet to be as it was", funded, w.ledger)

	require.NoError(t, broadcast(payment))
	require.ErrorContains(t, broadcast(cheaperRival), "Try to increase the fee")
	require.ErrorContains(t, broadcast(slightlyDearerRival), "Try to increase the fee")

	_, err := btcd.MineMempool(t.Context(), chain)
	require.NoError(t, err)
	_, height := chain.Tip()
	await(t, "the block", height, func() int32 { return w.ledger().Height })
	require.ErrorContains(t, broadcast(payment), "already in block chain")
	require.ErrorContains(t, broadcast(cheaperRival), "bad-txns-inputs-missingorspent")
}
