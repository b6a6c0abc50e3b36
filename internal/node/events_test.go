package node_test

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A volatileDisk knows what a power cut would lose.
type volatileDisk struct {
	mu       sync.Mutex
	unsynced map[*volatileFile][]byte
}

type volatileFile struct {
	hooks.File
	disk *volatileDisk
}

func (f *volatileFile) Write(data []byte) (int, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.disk.unsynced[f] = append(f.disk.unsynced[f], data...)
	return f.File.Write(data)
}

func (f *volatileFile) Sync() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	delete(f.disk.unsynced, f)
	return f.File.Sync()
}

func (d *volatileDisk) couldLoseEventOf(tx *wire.MsgTx) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, data := range d.unsynced {
		if bytes.Contains(data, []byte(`"txid":"`+tx.TxID())) {
			return true
		}
	}
	return false
}

// After a power cut, a lost event's ID would be given to another.
func TestNoEventIDIsToldBeforeTheEventIsOnTheDisk(t *testing.T) {
	for name, tell := range map[string]func(*testing.T, *world.Node){
		"status": func(_ *testing.T, n *world.Node) { n.MustStatus() },
		"stream": func(t *testing.T, n *world.Node) {
			for _, err := range n.Events(t.Context(), 0) {
				require.NoError(t, err)
				break
			}
		},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			disk := &volatileDisk{unsynced: make(map[*volatileFile][]byte)}
			n := w.WalletNode(t, spvnode.Bloom)
			replacements := hooks.Of(&n.Config)
			replacements.Disk = func(f hooks.File) hooks.File { return &volatileFile{File: f, disk: disk} }
			hooks.Set(&n.Config, replacements)
			n.Restart()
			n.Follow(w.HonestPeer(t))
			time.Sleep(time.Minute)

			payment := w.Mined(w.Payment(0))
			time.Sleep(time.Minute)
			require.True(t, disk.couldLoseEventOf(payment), "a scan does not wait for the disk")
			tell(t, n)
			assert.False(t, disk.couldLoseEventOf(payment))
		})
	}
}
