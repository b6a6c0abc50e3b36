package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:        "status",
		Usage:       "show how far the node is synced, and a daemon's peers",
		Description: "Reads the store and contacts no peer. All wallets share one chain and one scan.",
		Flags: append(
			flagsOf(walletSetting.described("show how far the wallet with this `NAME` is synced, and what it watches")),
			boolFlag("check", "exit with 1 unless the node is running, is synced and has a peer, as GET /healthz tells"),
		),
		Action: action(status),
	}
}

func status(in *invocation) error {
	st, err := withBackend(in, in.walletStatus)
	if err != nil {
		return err
	}
	dir, err := in.node.Dir()
	if err != nil {
		return err
	}
	if err := show(in, st, func() { in.out.printTable(statusRows(st, dir)) }); err != nil {
		return err
	}
	if in.Bool("check") {
		return api.CheckHealth(st)
	}
	if st.Running && len(st.Peers) == 0 {
		in.console.warnf("the node has no peer, so it hears of no payment")
	}
	return nil
}

// walletStatus is the node's status, narrowed to the wallet of --wallet.
func (in *invocation) walletStatus(b backend) (spvnode.Status, error) {
	st, err := b.Status()
	if err != nil || in.wallet == "" {
		return st, err
	}
	wallets, err := b.Wallets()
	if err != nil {
		return st, err
	}
	i := slices.IndexFunc(wallets, func(w spvnode.Wallet) bool { return w.Name == in.wallet })
	if i < 0 {
		_, err := b.Balance(in.wallet) // for the node's own words
		return st, err
	}
	st.Watches = wallets[i].Watches
	st.Synced = wallets[i].Synced
	st.Scanned = wallets[i].Height
	st.Gaps = slices.DeleteFunc(st.Gaps, func(g spvnode.Gap) bool { return g.Wallet != in.wallet })
	return st, nil
}

func statusRows(st spvnode.Status, dir string) [][]string {
	var rows namedRows
	rows.add("Network", st.Network)
	rows.add("Folder", dir)
	rows.add("State", describeState(st))
	rows.add("Best block", units.Count(st.Height)+" of "+formatTime(st.Time))
	rows.add("", st.Hash)
	rows.add("Watching", units.Plural(st.Watches, "descriptor"))
	if st.Watches > 0 && st.Scanned >= max(st.ScanFrom, 1) {
		rows.add("Scanned", "blocks "+units.Count(st.ScanFrom)+" to "+units.Count(st.Scanned))
	}
	if st.SingleSourceFrom != nil {
		rows.add("", "some on one peer's word alone, from block "+units.Count(*st.SingleSourceFrom))
	}
	if st.Mode != "" {
		rows.add("Mode", string(st.Mode))
	}
	if f := st.Filter; f != nil {
		rows.add("Bloom filter", fmt.Sprintf("%d of %s with %d hashes, for a rate of %s",
			f.Count, units.Bytes(int64(f.Bytes)), f.Hashes, units.Approx(f.TargetRate)))
		if f.Fill > 0 {
			rows.add("", fmt.Sprintf("%.1f%% full at a peer, with a rate of %s", 100*f.Fill, units.Approx(f.Rate)))
		}
	}
	if st.Running {
		rows.add("Traffic", units.Bytes(st.BytesReceived)+" received, "+units.Bytes(st.BytesSent)+" sent")
	}
	for _, p := range st.Peers {
		rows.add("Peer", fmt.Sprintf("%s (%s) %s", p.Addr, describePeer(p), p.UserAgent))
	}
	for _, f := range st.Faults {
		rows.add("Faulty peer", f.Peer+": "+f.Evidence)
	}
	rows.addEach("Warning", st.Warnings)
	rows.addEach("Backlog", describeBacklogs(st.Backlogs))
	rows.addEach("Warning", describeGaps(st.Gaps))
	return rows
}

func describeState(st spvnode.Status) string {
	switch {
	case st.Synced && st.Stale:
		return "stale: the best block is over a day old or below the last checkpoint"
	case st.Synced && st.Running:
		return "synced, and following the chain"
	case st.Synced:
		return "synced, as of the last sync"
	case st.Problem != "":
		return "not synced: " + st.Problem
	case st.Running && st.SecondsLeft > 0:
		left := formatLeft(time.Duration(st.SecondsLeft) * time.Second)
		return fmt.Sprintf("syncing to block %s, with about %s left", units.Count(st.Target), left)
	case st.Running:
		return "syncing to block " + units.Count(st.Target)
	}
	return "not synced: run `spvnode sync`"
}

func describePeer(p spvnode.Peer) string {
	traits := []string{"unencrypted"}
	if p.Encrypted {
		traits[0] = "encrypted"
	}
	if p.Bloom {
		traits = append(traits, "bloom")
	}
	if p.Compact {
		traits = append(traits, "compact")
	}
	if p.State != "" && p.State != "ready" {
		traits = append(traits, p.State)
	}
	return strings.Join(traits, ", ")
}
