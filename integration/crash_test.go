package integration

import (
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// expectIntact checks a directory that has been through a mishap: it still
// watches all, and it is either right or says that it is not synced.
func expectIntact(node *world.Node, watches []spvnode.Watch, truth testnet.Truth) {
	node.T.Helper()
	if got := world.Must(node.Watches("")); !slices.Equal(got, watches) {
		node.T.Fatalf("it watches %+v, and watched %+v", got, watches)
	}
	if status := node.MustStatus(); status.Synced && status.Height == truth.Height {
		node.Expect(truth)
	}
}

// killWhen starts the process, and kills it once due says so. It reports whether
// the process was still at work by then.
func (p *process) killWhen(t *testing.T, due func() bool) bool {
	t.Helper()
	require.NoError(t, p.Start())
	ended := make(chan error, 1)
	go func() { ended <- p.Wait() }()
	for !due() {
		select {
		case err := <-ended:
			if err != nil {
				t.Fatalf("%v\n%s", err, &p.stderr)
			}
			return false
		case <-time.After(time.Millisecond):
		}
	}
	_ = p.Process.Kill() // fails only if it has just ended
	return <-ended != nil
}

// Each directory's first kill comes after a random share of the
// download, and its second at a random time in the recovery from that.
func TestKilledAtRandomMoments(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := everydayBtcd()
		slow := startProxy(t, w.FaultyPeer(t, testnet.Faults{Trickle: 500 * time.Microsecond}), 0)
		link := startProxy(t, w.server, 0)
		downloaded := func() int64 {
			_, a := slow.Bytes()
			_, b := link.Bytes()
			return a + b
		}
		began := time.Now()
		require.NoError(t, syncProgram(w.WalletNode(t, mode), link, slow).Run())
		duration := time.Since(began)
		total := downloaded()

		random := rand.New(rand.NewPCG(22, uint64(len(mode))))
		for range sized(3, 50) {
			node := w.WalletNode(t, mode)
			watches := world.Must(node.Watches(""))
			share := downloaded() + random.Int64N(total)
			syncProgram(node, link, slow).killWhen(t, func() bool { return downloaded() > share })
			moment := time.Now().Add(time.Duration(random.Int64N(int64(duration / 4))))
			syncProgram(node, link, slow).killWhen(t, func() bool { return time.Now().After(moment) })
			node.Open()
			expectIntact(node, watches, w.want)
			node.SyncWith(w.server)
			node.Expect(w.want)
			node.Shut()
		}
	})
}

// A random kill may miss the scan altogether. This one comes while a peer holds it up.
func TestKilledInTheMiddleOfAScan(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := everydayBtcd()
		stalling := w.FaultyPeer(t, testnet.Faults{Stall: true, After: 20})
		isScanning := func() bool {
			asked := stalling.Received().Messages
			return asked["getdata"]+asked["getcfilters"] > 0
		}
		node := w.WalletNode(t, mode)
		watches := world.Must(node.Watches(""))
		require.True(t, syncProgram(node, stalling).killWhen(t, isScanning))

		node.Open()
		require.Positive(t, node.MustStatus().Height)
		node.ExpectUnsynced()
		expectIntact(node, watches, w.want)
		node.SyncWith(w.server)
		node.Expect(w.want)
	})
}

// The copies are of a running node, as a power cut would leave them.
func TestTailOfTheStoreIsCut(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		peer := w.HonestPeer(t)
		original := w.NewNode(t, mode)
		for index := range uint32(6) {
			original.WatchItems(w.Wallet.Address(0, index), w.Wallet.Address(1, index))
		}
		original.SyncWith(peer)
		original.Restart() // so that there are tables as well as a journal
		original.WatchItems(w.NewWallet(testnet.P2TR).Address(0, 0))
		for index := range uint32(6) {
			w.Mined(w.SpendHalf(w.Mined(w.Payment(index)), index))
			original.SyncWith(peer)
		}
		watches := world.Must(original.Watches(""))
		snapshot := t.TempDir()
		require.NoError(t, os.CopyFS(snapshot, os.DirFS(original.Config.DataDir)))
		stored := w.WalletTruth()
		w.Reorg(3) // what survives of the last blocks is stale, too
		w.MineMempool()

		random := rand.New(rand.NewPCG(22, 0))
		cuts := 0
		require.NoError(t, fs.WalkDir(os.DirFS(snapshot), ".", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || world.Must(entry.Info()).Size() == 0 {
				return err
			}
			size := world.Must(entry.Info()).Size()
			lengths := []int64{size - 1}
			if strings.HasSuffix(path, ".log") {
				for range sized(3, 30) {
					lengths = append(lengths, random.Int64N(size))
				}
			}
			for _, length := range lengths {
				cuts++
				t.Logf("cutting %s to %d of %d bytes", entry.Name(), length, size)
				node := w.NewNode(t, mode)
				node.Shut()
				require.NoError(t, os.RemoveAll(node.Config.DataDir))
				require.NoError(t, os.CopyFS(node.Config.DataDir, os.DirFS(snapshot)))
				require.NoError(t, os.Truncate(filepath.Join(node.Config.DataDir, path), length))
				node.Open()
				expectIntact(node, watches, stored)
				node.SyncWith(peer)
				node.Expect(w.WalletTruth())
				node.Shut()
			}
			return nil
		}))
		if cuts < 6 {
			t.Errorf("only %d cuts were made", cuts)
		}
	})
}

func TestStoreWriteFailsDuringARestore(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := everydayBtcd()
		for name, headersFirst := range map[string]bool{"headers": false, "transactions": true} {
			node := w.NewNode(t, mode)
			if headersFirst {
				node.SyncWith(w.server)
			}
			node.WatchItems(w.Wallet.Descriptor())
			watches := world.Must(node.Watches(""))

			p := syncProgram(node, w.server)
			p.Path = world.Must(exec.LookPath("sh"))
			p.Args = append([]string{"sh", "-c", `ulimit -f 16 && exec "$@"`, "sh"}, p.Args...)
			err := p.Run()
			if p.ProcessState.ExitCode() != 1 || p.stdout.Len() > 0 {
				t.Errorf("with no room for %s it ended with %v, and printed %q", name, err, &p.stdout)
			}
			expectMention(t, p.stderr.String(), "file too large", "not synced")

			node.Open()
			expectIntact(node, watches, w.want)
			node.ExpectUnsynced()
			node.SyncWith(w.server)
			node.Expect(w.want)
		}
	})
}

func TestSyncInterruptedAgainAndAgainResumes(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		w = w.Shaped(everyday)
		peer := w.FaultyPeer(t, testnet.Faults{Trickle: 20 * time.Millisecond})
		node := w.AddressNode(t, mode)
		for _, height := range []int32{200, 500, 800} {
			node.Follow(peer)
			var reached int32
			world.Eventually(t, "the scan to move", func() bool {
				reached = node.MustStatus().Scanned
				return reached >= height
			})
			node.Restart()
			if scanned := node.MustStatus().Scanned; scanned < reached {
				t.Errorf("the scan had reached %d, and resumes at %d", reached, scanned)
			}
		}
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
	})
}
