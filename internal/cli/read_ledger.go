package cli

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

// readLedger is withBackend with a warning if the answer may be incomplete.
func readLedger[T any](in *invocation, read func(b api.Backend, wallet string) (T, error)) (T, error) {
	return withBackend(in, func(b backend) (result T, err error) {
		status, err := in.walletStatus(b)
		if err != nil {
			return result, err
		}
		result, err = read(b, in.wallet)
		if err != nil {
			return result, err
		}
		in.warnIfBehind(status)
		for _, text := range describeGaps(status.Gaps) {
			in.console.warnf("%s", text)
		}
		if status.Synced && status.ScanFrom >= status.Height {
			in.warnOfLateBirthday(b, status.Height)
		}
		return result, nil
	})
}

func (in *invocation) warnIfBehind(st spvnode.Status) {
	switch {
	case st.Watches == 0:
		dir, _ := in.node.Dir() // it was opened
		in.console.warnf("nothing is watched on %s in %s: use `spvnode watch add`, or another --network or --datadir",
			st.Network, filepath.Dir(dir))
	case !st.Synced && (st.Running || st.Problem != ""):
		progress := fmt.Sprintf("scanned to block %s of %s so far", units.Count(st.Scanned), units.Count(st.Target))
		in.console.warnf("not synced, so this may be incomplete: %s", cmp.Or(st.Problem, progress))
	case !st.Synced:
		in.console.warnf("not synced, so this may be incomplete: run `spvnode sync`")
	case st.Stale && st.Running:
		in.console.warnf("%s", staleWarning)
	case st.Stale:
		in.console.warnf("the last block synced is from %s, so this may be out of date: run `spvnode sync`",
			formatTime(st.Time))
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
			in.console.warnf("wallet %q has a birthday of %s, past the best block (%s), so payments until then are not "+
				"counted: if that is a mistake, `watch add` it again with an earlier --birthday",
				w.Wallet, units.Count(w.Birthday.Height), units.Count(tip))
			return
		}
	}
}
