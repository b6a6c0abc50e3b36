package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/wallet"
)

const willResend = "is stored, and `spvnode sync` and `spvnode run` will send it again until it is mined"

func broadcastCommand() *cli.Command {
	return &cli.Command{
		Name: "broadcast", ArgsUsage: "PSBT|HEX|FILE|-...",
		Usage: "send a signed transaction or PSBT to the network",
		Description: `A file holds base64, hex or the raw bytes. Copies of one PSBT from several cosigners are
merged and finalised, and every signature is checked before anything is stored or sent.

The transaction is stored first and shown as pending, then announced: by the daemon if
one is running, else by a sync that lasts until a peer is seen to take it. Every later
sync sends it again until it is mined.

Exits with 1 if the peers reject it or none can be reached. Bitcoin Core answers
neither yes nor no, so silence is a warning and not a failure.`,
		Flags:  connectionFlags("wait this `TIME` for a peer to take it (default: 30s with --connect, else 2m)"),
		Action: action(broadcast),
	}
}

// The outcomes of a broadcast, beside the statuses confirmed and conflicted.
const (
	outcomeTaken     = "taken"     // a peer has it in its mempool
	outcomeAnnounced = "announced" // peers were told, and none was seen to take or reject it
	outcomeRejected  = "rejected"
	outcomeUnsent    = "unsent"
)

type broadcastReport struct {
	spvnode.Delivery
	Outcome string `json:"outcome"`

	obstacle string // why no peer was told
}

func broadcast(in *invocation) error {
	blobs, err := in.readBlobs()
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	report, err := withBackend(in, func(b backend) (broadcastReport, error) {
		txid, err := submit(b, blobs)
		if err != nil {
			return broadcastReport{}, err
		}
		report, err := in.deliver(ctx, b, txid)
		if err != nil {
			err = fmt.Errorf("%w; transaction %s %s", err, txid, willResend)
		}
		return report, err
	})
	if err != nil {
		return err
	}
	return cmp.Or(show(in, report, func() { in.printf("%s", report.TxID) }), in.judge(report))
}

func submit(b backend, blobs [][]byte) (txid string, err error) {
	if len(blobs) == 1 && !spend.IsPSBT(blobs[0]) {
		return b.Broadcast(blobs[0])
	}
	return b.BroadcastPSBT(blobs...)
}

// deliver waits until there is nothing more to learn of a stored transaction's fate.
func (in *invocation) deliver(ctx context.Context, b backend, txid string) (broadcastReport, error) {
	if b.local == nil {
		in.warnOfIgnoredFlags()
		return in.awaitDelivery(ctx, b, txid, 0)
	}
	running, finish := in.follow(ctx, b.local)
	report, err := in.awaitDelivery(running, b, txid, len(in.sync.Connect))
	if failure := finish(); failure != nil {
		report.obstacle = failure.Error()
	}
	return report, err
}

func (in *invocation) awaitDelivery(ctx context.Context, b backend, txid string, namedPeers int) (report broadcastReport, err error) {
	defer in.showProgress(b)()
	for watchdog := in.newWatchdog(); ; {
		st, statusErr := b.Status()
		d, err := b.Delivery(txid)
		if err = cmp.Or(err, statusErr); err != nil {
			return report, err
		}
		// A node that has stopped has forgotten what its peers did.
		if ctx.Err() != nil && report.Outcome != "" {
			return report, nil
		}
		report = broadcastReport{d, outcome(d), st.Problem}
		allRejected := len(d.Rejected) >= max(len(d.Announced), len(st.Peers), namedPeers, 1)
		if len(d.Announced) > 0 {
			// Headers may take long before peers are told; after that a scan earns no more time.
			st.Height, st.Scanned = 0, 0
		}
		// A pending rival may lead only because peers have yet to see this transaction.
		if !d.Sending || len(d.Taken) > 0 || allRejected || watchdog.expired(st) {
			return report, nil
		}
		_ = pause(ctx) // seen by the next round
	}
}

func outcome(d spvnode.Delivery) string {
	switch {
	case len(d.Taken) > 0 && d.Status != wallet.Confirmed:
		return outcomeTaken
	case d.Status == wallet.Confirmed, d.Status == wallet.Conflicted && len(d.Rejected) == 0:
		return string(d.Status)
	case len(d.Rejected) > 0:
		return outcomeRejected
	case len(d.Announced) > 0:
		return outcomeAnnounced
	}
	return outcomeUnsent
}

// judge tells the user what was seen, as an error if the transaction did not get out.
func (in *invocation) judge(r broadcastReport) error {
	var rejections []string
	for _, f := range r.Rejected {
		rejections = append(rejections, fmt.Sprintf("%s rejected it: %s", f.Peer, f.Evidence))
	}
	switch r.Outcome {
	case outcomeRejected:
		if r.Status == wallet.Conflicted {
			return fmt.Errorf("no peer took the transaction; %s. An earlier one that spends the same coins stays pending", strings.Join(rejections, "; "))
		}
		return fmt.Errorf("no peer took the transaction; %s. It stays pending and is offered again, unless you `spvnode abandon` it", strings.Join(rejections, "; "))
	case outcomeUnsent:
		return fmt.Errorf("no peer could be reached: %s. The transaction %s", cmp.Or(r.obstacle, "none has answered"), willResend)
	case string(wallet.Conflicted):
		return errors.New("the transaction has lost to another that spends the same coins: see `spvnode history`")
	case string(wallet.Confirmed):
		in.console.notef("The transaction is confirmed.")
	case outcomeTaken:
		in.console.notef("Taken into the mempool of %s. It is pending until it is mined.", strings.Join(r.Taken, ", "))
	default:
		fetched := "none asked for it"
		if len(r.Served) > 0 {
			fetched = strings.Join(r.Served, ", ") + " fetched it"
		}
		in.console.warnf("no peer was seen to take the transaction: it was announced to %s, and %s. It %s", strings.Join(r.Announced, ", "), fetched, willResend)
	}
	for _, rejection := range rejections {
		in.console.warnf("%s", rejection)
	}
	return nil
}
