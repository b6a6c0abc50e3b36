package peers

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPeerBehindAProxyIsAwaitedWhileItsCircuitIsBuilt(t *testing.T) {
	for proxied, want := range map[bool]int{false: 0, true: 1} {
		r := NewSet(nil, Config{Named: []string{"node:8333"}, Proxied: proxied}, time.Unix(1_900_000_000, 0))
		for range 50 {
			r.SetClock(r.Now().Add(time.Second))
		}
		require.Len(t, r.Expected(true), want, "proxied: %v", proxied)
	}
}
