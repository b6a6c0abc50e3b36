package electrum

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

type fullNode interface {
	Addr() string
	MineMempool(context.Context, *testnet.Chain) (*wire.MsgBlock, error)
}

// Electrum shows "Unknown error" for any refusal whose words it does not know. Both
// full nodes ask for 10 sat/vB. btcd says why it refuses, and Bitcoin Core does not.
func TestElectrumUnderstandsRefusals(t *testing.T) {
	clients.Electrum(t)
	if testing.Short() {
		t.Skip("runs Electrum and a full node")
	}
	t.Run("btcd", func(t *testing.T) {
		tryRefusals(t, func(chain *testnet.Chain) fullNode {
			args := []string{"--minrelaytxfee=0.0001", "--limitfreerelay=0"}
			return startBtcd(t, chain, testnet.BtcdOptions{NoCFilters: true, Args: args})
		})
	})
	t.Run("Bitcoin Core", func(t *testing.T) {
		tryRefusals(t, func(chain *testnet.Chain) fullNode {
			// With noban it shows at once what it has taken.
			args := []string{"-minrelaytxfee=0.0001", "-whitelist=noban@127.0.0.1"}
			core, err := testnet.StartBitcoind(t.Context(), testnet.BitcoindOptions{Bloom: true, Args: args})
			if errors.Is(err, testnet.ErrNoBitcoind) {
				t.Skip(err)
			}
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, core.Close()) })
			require.NoError(t, core.Sync(t.Context(), chain))
			return core
		})
	})
}

func tryRefusals(t *testing.T, startPeer func(*testnet.Chain) fullNode) {
	t.Parallel()
	a := newAccount(t)
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	chain.Mine(chain.Pay(a.scripts[0][0], 1_000_000))
	peer := startPeer(chain)
	d := startDaemon(t, peer.Addr(), a.vpub)
	w := startElectrum(t, a.vprv, d.Addr+":t")
	funded := trueLedger(chain.Truth(a.scripts[0]...))
	await(t, "the restored wallet", funded, w.ledger)

	w.call(new(bool), "setconfig", map[string]any{"key": "coin_chooser_output_rounding", "value": "false"})
	payee := chain.NewWallet(testnet.P2WPKH).Address(0, 0)
	sign := func(fee string) (signed string) {
		w.call(&signed, "payto", map[string]any{"destination": payee, "amount": "0.005", "fee": fee})
		return signed
	}
	broadcast := func(signed string) error {
		return w.try(new(string), "broadcast", map[string]any{"tx": signed})
	}
	// All spend the one coin, and have 141 vB.
	tooCheap := sign("0.00000200")
	payment := sign("0.00003000")
	cheaperRival := sign("0.00002500")
	slightlyDearerRival := sign("0.00003010")

	require.ErrorContains(t, broadcast(tooCheap), "min relay fee not met")
	await(t, "the wallet to be as it was", funded, w.ledger)

	require.NoError(t, broadcast(payment))
	require.ErrorContains(t, broadcast(cheaperRival), "Try to increase the fee")
	require.ErrorContains(t, broadcast(slightlyDearerRival), "Try to increase the fee")

	_, err := peer.MineMempool(t.Context(), chain)
	require.NoError(t, err)
	_, height := chain.Tip()
	await(t, "the block", height, func() int32 { return w.ledger().Height })
	require.ErrorContains(t, broadcast(payment), "already in block chain")
	require.ErrorContains(t, broadcast(cheaperRival), "bad-txns-inputs-missingorspent")
}

// Without the setting, Electrum would show a wallet that was never imported as empty and synced.
func TestStrictServerKeepsAnUnwatchedWalletOffline(t *testing.T) {
	clients.Electrum(t)
	if testing.Short() {
		t.Skip("runs Electrum")
	}
	t.Parallel()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, peer.Close()) })
	d := startDaemon(t, peer.Addr(), chain.NewWallet(testnet.P2WPKH).Descriptor(), "--electrum-strict")
	w := startElectrum(t, newAccount(t).vprv, d.Addr+":t")

	await(t, "Electrum to be refused", true, func() bool { return strings.Contains(w.log(), "does not watch") })
	var synced bool
	w.call(&synced, "is_synchronized", nil)
	require.False(t, synced)
	require.Contains(t, d.log(), "Lightning")
}
