package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	// lockPatience outlasts another command that only reads, and a daemon's start.
	// It begins anew whenever the store changes hands, up to longestQueue.
	lockPatience = 12 * time.Second
	longestQueue = 2 * time.Minute

	// shareAfter is how long a command that talks to peers keeps the node to itself.
	shareAfter = 200 * time.Millisecond
)

// A backend is the node that a command works on.
type backend struct {
	api.Backend
	local     *spvnode.Node // nil if the node is another process's
	transient bool          // and that is no daemon, but a command that will end
}

// withBackend calls f with the node, and releases the store before it returns.
// Commands read their input before and print after, so that a slow pipe keeps
// no other command waiting. If the node is another command's and that ends,
// f is called again.
func withBackend[T any](in *invocation, f func(backend) (T, error)) (result T, err error) {
	for {
		b, err := in.openBackend()
		if err != nil {
			return result, err
		}
		if b.local != nil {
			unshare := in.share(b.local)
			result, err = f(b)
			unshare()
			return result, cmp.Or(err, b.local.Close())
		}
		if result, err = f(b); !b.transient || !errors.Is(err, api.ErrGone) {
			return result, err
		}
	}
}

// share lets other commands use the node while this one talks to peers.
func (in *invocation) share(node *spvnode.Node) (stop func()) {
	if findFlag(in.Command, connectSetting.name) == nil || findFlag(in.Command, httpSetting.name) != nil {
		return func() {}
	}
	started := make(chan *api.Server, 1)
	timer := time.AfterFunc(shareAfter, func() {
		dir, _ := in.node.Dir() // it was opened
		server, err := api.Share(node, dir, in.node.Log)
		if err != nil {
			in.node.Log.Info("other commands must wait for this one", "err", err)
		}
		started <- server
	})
	return func() {
		if timer.Stop() {
			return
		}
		if server := <-started; server != nil {
			_ = server.Close() // files left behind are known for a dead daemon's
		}
	}
}

// useBackend is withBackend where there is no result.
func useBackend(in *invocation, f func(backend) error) error {
	_, err := withBackend(in, func(b backend) (struct{}, error) { return struct{}{}, f(b) })
	return err
}

func (in *invocation) openBackend() (backend, error) {
	dir, err := in.node.Dir()
	if err != nil {
		return backend{}, err
	}
	var holder time.Time // the network's folder is touched by each process that gets the store
	start := time.Now()
	for since := start; ; time.Sleep(5*time.Millisecond + rand.N(20*time.Millisecond+min(time.Since(start)/10, 300*time.Millisecond))) {
		node, err := spvnode.Open(in.node)
		if !errors.Is(err, spvnode.ErrLocked) {
			_ = os.Chtimes(dir, time.Time{}, time.Now()) // at worst, those who wait give up sooner
			return backend{Backend: node, local: node}, err
		}
		switch daemon, err := api.Dial(dir); {
		case err == nil:
			return backend{Backend: daemon, transient: daemon.Transient()}, nil
		case errors.Is(err, context.DeadlineExceeded):
			return backend{}, fmt.Errorf("the daemon on %s does not answer: if `spvnode run` is suspended, resume it, and else restart it", dir)
		}
		if info, err := os.Stat(dir); err == nil && !info.ModTime().Equal(holder) {
			holder, since = info.ModTime(), time.Now()
		}
		if time.Since(since) > lockPatience || time.Since(start) > longestQueue {
			return backend{}, fmt.Errorf("%s is in use by another process: wait for it or stop it. `spvnode run` syncs and lets other commands work meanwhile", dir)
		}
	}
}

// readLedger is withBackend with a warning if the answer may be incomplete.
func readLedger[T any](in *invocation, read func(b api.Backend, wallet string) (T, error)) (T, error) {
	return withBackend(in, func(b backend) (result T, err error) {
		status, err := in.walletStatus(b)
		if err != nil {
			return result, err
		}
		if result, err = read(b, in.wallet); err == nil {
			in.warnIfBehind(status)
			for _, text := range describeGaps(status.Gaps) {
				in.console.warnf("%s", text)
			}
			if status.Synced && status.ScanFrom >= status.Height {
				in.warnOfLateBirthday(b, status.Height)
			}
		}
		return result, err
	})
}

func (in *invocation) warnIfBehind(st spvnode.Status) {
	switch {
	case st.Watches == 0:
		dir, _ := in.node.Dir() // it was opened
		in.console.warnf("nothing is watched on %s in %s: use `spvnode watch add`, or another --network or --datadir", st.Network, filepath.Dir(dir))
	case !st.Synced && (st.Running || st.Problem != ""):
		in.console.warnf("not synced, so this may be incomplete: %s", cmp.Or(st.Problem,
			fmt.Sprintf("scanned to block %s of %s so far", units.Count(st.Scanned), units.Count(st.Target))))
	case !st.Synced:
		in.console.warnf("not synced, so this may be incomplete: run `spvnode sync`")
	case st.Stale && st.Running:
		in.console.warnf("%s", staleWarning)
	case st.Stale:
		in.console.warnf("the last block synced is from %s, so this may be out of date: run `spvnode sync`", formatTime(st.Time))
	}
}

// warnOfLateBirthday catches a mistyped height, which would pass for an empty wallet.
func (in *invocation) warnOfLateBirthday(b backend, tip int32) {
	// Listing a million watches would take more memory than their sync.
	if st, err := b.Status(); err != nil || st.LatestBirthday <= tip+1 {
		return
	}
	watches, _ := b.Watches(in.wallet) // a warning is not worth a failure
	for _, w := range watches {
		if w.Birthday.Date.IsZero() && w.Birthday.Height > tip+1 {
			in.console.warnf("wallet %q has a birthday of %s, past the best block (%s), so payments until then are not counted: if that is a mistake, `watch add` it again with an earlier --birthday",
				w.Wallet, units.Count(w.Birthday.Height), units.Count(tip))
			return
		}
	}
}

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
