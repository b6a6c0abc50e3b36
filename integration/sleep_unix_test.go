//go:build unix

package integration

import (
	"encoding/json"
	"syscall"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
)

// Scenario 34. A stopped process sees what one does on a machine that sleeps.
func TestSyncSoonAfterWakingWaitsForALivePeer(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("sleeps for 25 seconds")
	}
	w := newWorld()
	w.mined(w.pay(0))
	server := w.btcd(t)
	link := startRouter(t, server)
	c := w.client(t, spvnode.Auto)
	balance := func() (b spvnode.Balance) {
		t.Helper()
		p := c.program("balance", "--json")
		if err := p.Run(); err != nil {
			t.Fatalf("%v: %s", err, &p.stderr)
		}
		check(t, json.Unmarshal(p.stdout.Bytes(), &b))
		return b
	}

	daemon := c.program("run", "--json", "--http", "127.0.0.1:0", "--connect", link.Addr())
	daemon.Stdout, daemon.Cancel = nil, nil // with the daemon gone, the last sync would count
	announcement := must(daemon.StdoutPipe())
	check(t, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Process.Kill() // it may have failed
		_ = daemon.Wait()
	})
	check(t, json.NewDecoder(announcement).Decode(new(struct{})))
	eventually(t, "the daemon to sync", func() bool { return balance().Synced })

	check(t, daemon.Process.Signal(syscall.SIGSTOP))
	link.forget()
	w.mined(w.pay(1))
	server.catchUp(t)
	time.Sleep(25 * time.Second)
	check(t, daemon.Process.Signal(syscall.SIGCONT))

	want := w.truth().Balance
	if b := balance(); b.Synced && b.Confirmed != want {
		t.Errorf("on waking: %+v, want %d", b, want)
	}
	time.Sleep(2 * time.Second)
	sync := c.syncProgram(link)
	if err := sync.Run(); err != nil {
		t.Fatalf("%v: %s", err, &sync.stderr)
	}
	if b := balance(); !b.Synced || b.Confirmed != want {
		t.Errorf("after sync: %+v, want %d", b, want)
	}
}
