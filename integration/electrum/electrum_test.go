package electrum

import (
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

func TestElectrum(t *testing.T) {
	clients.Electrum(t)
	if testing.Short() {
		t.Skip("runs Electrum and btcd")
	}
	t.Run("TCP", func(t *testing.T) { useElectrum(t, false, testnet.BtcdOptions{NoCFilters: true}) })
	t.Run("TLS", func(t *testing.T) { useElectrum(t, true, testnet.BtcdOptions{NoCFilters: true}) })
	t.Run("compact", func(t *testing.T) {
		useElectrum(t, false, testnet.BtcdOptions{NoBloom: true}, "--mode", "compact", "--mempool", "all")
	})
}

func useElectrum(t *testing.T, overTLS bool, peer testnet.BtcdOptions, flags ...string) {
	t.Parallel()
	a := newAccount(t)
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1, History: 2000})
	receive := func(index int) *wire.MsgTx { return chain.Pay(a.scripts[0][index], 1_000_000+int64(index)) }
	chain.MineAmong(6, receive(0), receive(1), receive(1))
	chain.MineBlocks(2000, 0)
	chain.MineAmong(4, receive(15))
	chain.MineAmong(9, receive(30)) // beyond the addresses that Electrum starts with
	chain.MineBlocks(3, 0)          // it derives more only after payments that are so deep
	btcd := startBtcd(t, chain, peer)
	d := startDaemon(t, btcd.Addr(), a.vpub, flags...)
	server := d.Addr + ":t"
	if overTLS {
		server = d.TLSAddr + ":s"
	}
	w := startElectrum(t, a.vprv, server)
	expect := func(what string) {
		t.Helper()
		require.NoError(t, btcd.Sync(t.Context(), chain))
		await(t, what, trueLedger(chain.Truth(slices.Concat(a.scripts[:]...)...)), w.ledger)
	}
	expect("the restored wallet")

	payment := receive(31)
	require.NoError(t, chain.Broadcast(payment))
	expect("a pending payment")
	replacement := chain.DoubleSpend(payment, wire.NewTxOut(700_000, a.scripts[0][32]))
	require.NoError(t, chain.Broadcast(replacement))
	expect("its replacement")
	chain.MineMempool()
	expect("the payment's confirmation")

	var signed, txid string
	w.call(&signed, "payto",
		map[string]any{"destination": chain.NewWallet(testnet.P2WPKH).Address(0, 0), "amount": "0.015", "feerate": 5})
	w.call(&txid, "broadcast", map[string]any{"tx": signed})
	await(t, "btcd to take Electrum's payment", true, func() bool {
		mempool, err := btcd.Mempool(t.Context())
		require.NoError(t, err)
		return slices.ContainsFunc(mempool, func(tx *wire.MsgTx) bool { return tx.TxID() == txid })
	})
	_, err := btcd.MineMempool(t.Context(), chain)
	require.NoError(t, err)
	expect("the confirmation of Electrum's payment")

	moved, undone := receive(33), receive(34)
	chain.MineAmong(3, moved, undone)
	expect("two more payments")
	chain.Reorg(2, chain.DoubleSpend(undone, wire.NewTxOut(300_000, a.scripts[0][35])), moved)
	expect("a reorg that moves one payment, replaces another and undoes Electrum's own")
	chain.MineMempool()
	expect("the block after the reorg")

	require.Equal(t, 1, strings.Count(w.log(), "connection established"), "Electrum had to connect again")
	require.Empty(t, d.status().Warnings)
	if overTLS {
		pinned, err := os.ReadFile(filepath.Join(w.dir, "regtest", "certs", "127.0.0.1"))
		require.NoError(t, err)
		certificate, _ := pem.Decode(pinned)
		require.Equal(t, d.Fingerprint, fmt.Sprintf("%x", sha256.Sum256(certificate.Bytes)))
	}
}
