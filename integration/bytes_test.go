package integration

import (
	"math"
	"testing"

	"github.com/spvnode/spvnode"
)

func TestBytesAgreeWithACountingProxyAndBloomSavesMost(t *testing.T) {
	t.Parallel()
	f := busy()
	c := f.client(t, "")
	measured := make(map[spvnode.Mode]spvnode.Measurement)
	for _, mode := range modes {
		proxy := startProxy(t, f.server, 0)
		c.options.Mode = mode
		m, err := c.Measure(t.Context(), c.connecting([]server{proxy}))
		check(t, err)
		check(t, proxy.Close())
		sent, received := proxy.Bytes()
		t.Logf("%s: sent %d and received %d; the proxy counted %d and %d", mode, m.BytesSent, m.BytesReceived, sent, received)
		if math.Abs(float64(m.BytesSent-sent)) > float64(sent)/100 || math.Abs(float64(m.BytesReceived-received)) > float64(received)/100 {
			t.Errorf("%s: the counts differ by over 1%%", mode)
		}
		if measured[mode] = m; m.Balance.Confirmed != f.want.Balance || m.Transactions != len(f.want.History) ||
			m.Ledger != measured[spvnode.Bloom].Ledger || len(m.Faults) > 0 {
			t.Errorf("%s found %+v in %d transactions (%s), with faults %v", mode, m.Balance, m.Transactions, m.Ledger, m.Faults)
		}
	}
	// On the short chain, the empty blocks that every chain starts with weigh more.
	saving := float64(measured[spvnode.Full].BytesReceived) / float64(measured[spvnode.Bloom].BytesReceived)
	t.Logf("bloom mode received %.0f times fewer bytes than full", saving)
	if want := sized(150.0, 350.0); saving < want {
		t.Errorf("want at least %.0f times", want)
	}
	if history := must(c.History("")); len(history) > 0 {
		t.Errorf("measuring left %d transactions in the node's own ledger", len(history))
	}
}
