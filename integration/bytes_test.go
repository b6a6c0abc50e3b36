package integration

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func TestBytesAgreeWithACountingProxyAndBloomSavesMost(t *testing.T) {
	t.Parallel()
	w := busy()
	node := w.WalletNode(t, "")
	measured := make(map[spvnode.Mode]spvnode.Measurement)
	for _, mode := range world.Modes {
		proxy := startProxy(t, w.server, 0)
		node.Options.Mode = mode
		m, err := node.Measure(t.Context(), node.OptionsFor(proxy))
		require.NoError(t, err)
		require.NoError(t, proxy.Close())
		sent, received := proxy.Bytes()
		t.Logf("%s: sent %d and received %d; the proxy counted %d and %d", mode, m.BytesSent, m.BytesReceived, sent,
			received)
		if math.Abs(float64(m.BytesSent-sent)) > float64(sent)/100 ||
			math.Abs(float64(m.BytesReceived-received)) > float64(received)/100 {
			t.Errorf("%s: the counts differ by over 1%%", mode)
		}
		measured[mode] = m
		if m.Balance.Confirmed != w.want.Balance || m.Transactions != len(w.want.History) ||
			m.Ledger != measured[spvnode.Bloom].Ledger || len(m.Faults) > 0 {
			t.Errorf("%s found %+v in %d transactions (%s), with faults %v", mode, m.Balance, m.Transactions, m.Ledger,
				m.Faults)
		}
	}
	// On the short chain, the empty blocks that every chain starts with weigh more.
	saving := float64(measured[spvnode.Full].BytesReceived) / float64(measured[spvnode.Bloom].BytesReceived)
	t.Logf("bloom mode received %.0f times fewer bytes than full", saving)
	if want := sized(150.0, 350.0); saving < want {
		t.Errorf("want at least %.0f times", want)
	}
	if history := world.Must(node.History("")); len(history) > 0 {
		t.Errorf("measuring left %d transactions in the node's own ledger", len(history))
	}
}
