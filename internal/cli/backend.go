package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

// lockPatience outlasts other commands that only read, and a daemon's start.
const lockPatience = 4 * time.Second

// A backend is the node that a command works on.
type backend struct {
	api.Backend
	local *spvnode.Node // nil if the node is a daemon's
}

// withBackend calls f with the node, and releases the store before it returns.
// Commands read their input before and print after, so that a slow pipe keeps
// no other command waiting.
func withBackend[T any](in *invocation, f func(backend) (T, error)) (result T, err error) {
	b, err := in.openBackend()
	if err != nil {
		return result, err
	}
	result, err = f(b)
	if b.local != nil {
		err = cmp.Or(err, b.local.Close())
	}
	return result, err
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
	for start := time.Now(); ; time.Sleep(5*time.Millisecond + rand.N(20*time.Millisecond)) {
		node, err := spvnode.Open(in.node)
		if !errors.Is(err, spvnode.ErrLocked) {
			return backend{node, node}, err
		}
		switch daemon, err := api.Dial(dir); {
		case err == nil:
			return backend{Backend: daemon}, nil
		case errors.Is(err, context.DeadlineExceeded):
			return backend{}, fmt.Errorf("the daemon on %s does not answer: if `spvnode run` is suspended, resume it, and else restart it", dir)
		}
		if time.Since(start) > lockPatience {
			return backend{}, fmt.Errorf("%s is in use by another process, such as `spvnode sync`: wait for it or stop it. `spvnode run` syncs and lets other commands work meanwhile", dir)
		}
	}
}

// readLedger is withBackend with a warning if the answer may be incomplete.
func readLedger[T any](in *invocation, read func(b api.Backend, wallet string) (T, error)) (T, error) {
	return withBackend(in, func(b backend) (result T, err error) {
		status, err := b.Status()
		if err != nil {
			return result, err
		}
		if result, err = read(b, in.wallet); err == nil {
			in.warnIfBehind(status)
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
	case !st.Synced && st.Running:
		in.console.warnf("not synced, so this may be incomplete: %s", cmp.Or(st.Problem,
			fmt.Sprintf("the daemon has scanned to block %s of %s", units.Count(st.Scanned), units.Count(st.Target))))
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
