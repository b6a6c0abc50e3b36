package cli

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
)

func rescanCommand() *cli.Command {
	return &cli.Command{
		Name:  "rescan",
		Usage: "scan blocks again",
		Description: `Use it to have other peers check the ledger, or to look before a birthday that was
too late. New watches need no rescan. What is already proven stays in the ledger.

A running daemon starts at once, and so does this command if --connect names a peer.
Otherwise the next sync does it.`,
		Flags: append([]cli.Flag{
			textFlag("from", "start at this `HEIGHT|DATE`, and move later birthdays back to it (default: the birthdays)"),
		}, flagsOf(syncSettings()...)...),
		Action: action(rescan),
	}
}

type rescanReport struct {
	Rescan string `json:"rescan"` // pending, running or done
	*spvnode.SyncResult
}

func rescan(in *invocation) error {
	from, err := flagValue(in, "from", nil, func(text string) (*spvnode.Birthday, error) {
		birthday, err := parseBirthday(text)
		return &birthday, err
	})
	if err != nil {
		return err
	}
	report, err := withBackend(in, func(b backend) (rescanReport, error) { return in.startRescan(b, from) })
	if err != nil {
		return err
	}
	return show(in, report, func() {
		switch report.Rescan {
		case "done":
			in.out.printf("Rescanned.")
			printSynced(in.out, *report.SyncResult)
		case "running":
			in.out.printf("The daemon is rescanning: `spvnode sync` waits until it is done.")
		default:
			in.out.printf("Marked for a rescan: the next `spvnode sync` or `spvnode run` does it.")
		}
	})
}

// startRescan also finishes the rescan, if a peer is named.
func (in *invocation) startRescan(b backend, from *spvnode.Birthday) (rescanReport, error) {
	if err := b.Rescan(from); err != nil {
		return rescanReport{}, err
	}
	if len(in.sync.Connect) > 0 {
		result, err := in.catchUp(b)
		if err != nil {
			return rescanReport{}, fmt.Errorf("the rescan is still to be finished: %w", err)
		}
		return rescanReport{Rescan: "done", SyncResult: &result}, nil
	}
	if b.local == nil {
		return rescanReport{Rescan: "running"}, nil
	}
	return rescanReport{Rescan: "pending"}, nil
}
