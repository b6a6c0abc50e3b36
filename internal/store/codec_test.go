package store

import (
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/wallet"
)

// FuzzRecords gives the same bytes to every decoder. None may panic, and what
// one accepts must survive being written and read again.
func FuzzRecords(f *testing.F) {
	n, _ := openNode(f, f.TempDir())
	b := n.mine(0, 3)
	n.commit(b)
	f.Add(b.Pages[0])
	f.Add(n.head.encode())
	f.Add((&numberedWatch{Watch: watch(1), number: 1}).encode())
	f.Add(encodeLabel(&wallet.Label{Type: "tx", Ref: "r", Label: "l", Spendable: new(true)}))
	f.Add(encodeRecord(local(1)))
	f.Add(encodeRecord(n.confirm(pending(1), 2)))
	require.NoError(f, n.Close())

	f.Fuzz(func(t *testing.T, data []byte) {
		roundTrip(t, data, decodeRecord, encodeRecord)
		roundTrip(t, data, decodeWatch, func(w numberedWatch) []byte { return w.encode() })
		roundTrip(t, data, decodeLabel, func(l wallet.Label) []byte { return encodeLabel(&l) })
		roundTrip(t, data, func(b []byte) (head, error) {
			h, err := decodeHead(b, network)
			h.version = formatVersion // no other is written
			return h, err
		}, func(h head) []byte { return h.encode() })
		if hashes, err := chain.VerifyPage(data, chainhash.Hash{}); err == nil {
			require.NotEmpty(t, hashes)
		}
	})
}

func roundTrip[T any](t *testing.T, data []byte, decode func([]byte) (T, error), encode func(T) []byte) {
	value, err := decode(data)
	if err != nil {
		return
	}
	again, err := decode(encode(value))
	require.NoError(t, err)
	require.Equal(t, value, again)
}
