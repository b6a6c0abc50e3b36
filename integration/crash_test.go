package integration

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// expectIntact checks a directory that has been through a mishap: it still
// watches all, and it is either right or says that it is not synced.
func (c *client) expectIntact(watches []spvnode.Watch, truth testnet.Truth) {
	c.t.Helper()
	if got := must(c.Watches("")); !slices.Equal(got, watches) {
		c.t.Fatalf("it watches %+v, and watched %+v", got, watches)
	}
	if status := c.status(); status.Synced && status.Height == truth.Height {
		c.expect(truth)
	}
}

// killWhen starts the process, and kills it once due says so. It reports whether
// the process was still at work by then.
func (p *process) killWhen(t *testing.T, due func() bool) bool {
	t.Helper()
	check(t, p.Start())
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

// Scenario 22. Each directory's first kill comes after a random share of the
// download, and its second at a random time in the recovery from that.
func TestKilledAtRandomMoments(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		f := everyday()
		slow := startProxy(t, f.faultyPeer(t, testnet.Faults{Trickle: 500 * time.Microsecond}), 0)
		link := startProxy(t, f.server, 0)
		downloaded := func() int64 {
			_, a := slow.Bytes()
			_, b := link.Bytes()
			return a + b
		}
		began := time.Now()
		check(t, f.client(t, mode).syncProgram(link, slow).Run())
		duration, total := time.Since(began), downloaded()

		random := rand.New(rand.NewPCG(22, uint64(len(mode))))
		kills, unfinished := 0, 0
		for kills < sized(6, 100) || unfinished == 0 {
			c := f.client(t, mode)
			watches := must(c.Watches(""))
			share := downloaded() + random.Int64N(total)
			if c.syncProgram(link, slow).killWhen(t, func() bool { return downloaded() > share }) {
				kills++
			}
			moment := time.Now().Add(time.Duration(random.Int64N(int64(duration / 4))))
			if c.syncProgram(link, slow).killWhen(t, func() bool { return time.Now().After(moment) }) {
				kills++
			}
			c.open()
			c.expectIntact(watches, f.want)
			if status := c.status(); status.Height > 0 && !status.Synced {
				unfinished++
			}
			c.sync(f.server)
			c.expect(f.want)
			c.close()
		}
		t.Logf("%d kills, which left %d directories in the middle of a scan", kills, unfinished)
	})
}

// Scenario 22. The copies are of a running node, as a power cut would leave them.
func TestTailOfTheStoreIsCut(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		peer := w.honestPeer(t)
		original := newClient(t, mode)
		for index := range uint32(6) {
			original.watch(w.wallet.Address(0, index), w.wallet.Address(1, index))
		}
		original.sync(peer)
		original.restart() // so that there are tables as well as a journal
		original.watch(w.NewWallet(testnet.P2TR).Address(0, 0))
		for index := range uint32(6) {
			w.mined(w.spend(w.mined(w.pay(index)), index))
			original.sync(peer)
		}
		watches := must(original.Watches(""))
		snapshot := t.TempDir()
		check(t, os.CopyFS(snapshot, os.DirFS(original.dir)))
		stored := w.truth()
		w.Reorg(3) // what survives of the last blocks is stale, too
		w.MineMempool()

		random, cuts := rand.New(rand.NewPCG(22, 0)), 0
		check(t, fs.WalkDir(os.DirFS(snapshot), ".", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || must(entry.Info()).Size() == 0 {
				return err
			}
			size := must(entry.Info()).Size()
			lengths := []int64{size - 1}
			if strings.HasSuffix(path, ".log") {
				for range sized(3, 30) {
					lengths = append(lengths, random.Int64N(size))
				}
			}
			for _, length := range lengths {
				cuts++
				t.Run(fmt.Sprintf("%s to %d of %d", entry.Name(), length, size), func(t *testing.T) {
					c := newClient(t, mode)
					c.close()
					check(t, os.RemoveAll(c.dir))
					check(t, os.CopyFS(c.dir, os.DirFS(snapshot)))
					check(t, os.Truncate(filepath.Join(c.dir, path), length))
					c.open()
					c.expectIntact(watches, stored)
					c.sync(peer)
					c.expect(w.truth())
				})
			}
			return nil
		}))
		if cuts < 6 {
			t.Errorf("only %d cuts were made", cuts)
		}
	})
}

// Scenario 12.
func TestStoreWriteFailsDuringARestore(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		f := everyday()
		for name, headersFirst := range map[string]bool{"headers": false, "transactions": true} {
			c := newClient(t, mode)
			if headersFirst {
				c.sync(f.server)
			}
			c.watch(f.wallet.Descriptor())
			watches := must(c.Watches(""))

			p := c.syncProgram(f.server)
			p.Path, p.Args = must(exec.LookPath("sh")), append([]string{"sh", "-c", `ulimit -f 16 && exec "$@"`, "sh"}, p.Args...)
			err := p.Run()
			if p.ProcessState.ExitCode() != 1 || p.stdout.Len() > 0 {
				t.Errorf("with no room for %s it ended with %v, and printed %q", name, err, &p.stdout)
			}
			expectMention(t, p.stderr.String(), "file too large", "not synced")

			c.open()
			c.expectIntact(watches, f.want)
			c.expectUnsynced()
			c.sync(f.server)
			c.expect(f.want)
		}
	})
}

func TestSyncInterruptedAgainAndAgainResumes(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		f := everyday()
		peer := f.faultyPeer(t, testnet.Faults{Trickle: time.Millisecond})
		c := f.listClient(t, mode)
		for _, height := range []int32{200, 500, 800} {
			c.run(peer)
			var reached int32
			eventually(t, "the scan to move", func() bool { reached = c.status().Scanned; return reached >= height })
			c.restart()
			if scanned := c.status().Scanned; scanned < reached {
				t.Errorf("the scan had reached %d, and resumes at %d", reached, scanned)
			}
		}
		c.sync(peer)
		c.expect(f.want)
	})
}
