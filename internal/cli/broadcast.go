package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

const willResend = "is stored, and `spvnode sync` and `spvnode run` will send it again until it is mined"

func broadcastCommand() *cli.Command {
	flags := []cli.Flag{
		boolFlag("strict", "send nothing if a warning says that money may go astray"),
		boolFlag("yes", "do not ask on a terminal, whatever the warnings"),
		allowAbsurdFeeFlag(),
	}
	return &cli.Command{
		Name:      "broadcast",
		ArgsUsage: "PSBT|HEX|FILE|-...",
		Usage:     "send a signed transaction or PSBT to the network",
		Description: `A file holds base64, hex, the raw bytes or the scanned text of an animated QR code (UR).
Copies of one PSBT from several cosigners are merged and finalised, and the signatures and
the fee are checked before anything is stored or sent.

It says what it is sending. It warns if that differs from its draft, repeats a recent payment
or cancels a pending one, and on a terminal it then asks first.

The transaction is stored first, then announced: by the daemon if one is running, else by a
sync that lasts until a peer is seen to take it. Every later sync sends it again until it is
mined. To try a payment again, bump it: a second "spend" can pay twice.

Exits with 1 if the peers reject it or none can be reached. Bitcoin Core answers
neither yes nor no, so silence is a warning and not a failure.`,
		Flags:  append(flags, connectionFlags("wait this `TIME` for a peer to take it "+timeoutDefaults)...),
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
	Outcome  string   `json:"outcome"`
	Warnings []string `json:"warnings"`

	obstacle string // why no peer was told
}

func broadcast(in *invocation) error {
	request, err := in.sendRequest()
	if err != nil {
		return err
	}
	request.Strict = in.Bool("strict")
	ctx, stop := untilInterrupted()
	defer stop()
	report, err := withBackend(in, func(b backend) (broadcastReport, error) {
		sent, err := in.confirmAndSend(ctx, b, request)
		if err != nil {
			return broadcastReport{}, err
		}
		report, err := in.deliver(ctx, b, sent.TxID)
		if err != nil {
			return broadcastReport{}, fmt.Errorf("%w; transaction %s %s", err, sent.TxID, willResend)
		}
		report.Warnings = append([]string{}, sent.Warnings...)
		return report, nil
	})
	if err != nil {
		return err
	}
	if err := show(in, report, func() { in.out.printf("%s", report.TxID) }); err != nil {
		return err
	}
	return in.tellOutcome(report)
}

// confirmAndSend says what the transaction does before it is stored.
func (in *invocation) confirmAndSend(ctx context.Context, b backend, request spvnode.SendRequest) (spvnode.Sent, error) {
	signed, err := b.Finalize(ctx, request)
	if ctx.Err() != nil {
		return spvnode.Sent{}, errInterrupted
	}
	if err != nil {
		return spvnode.Sent{}, err
	}
	for _, line := range psbtLines(signed.PSBT) {
		in.console.notef("%s", line)
	}
	in.warnOfPSBT(signed.PSBT)
	if len(signed.Alerts) > 0 && in.canAsk() && !in.ask(ctx, "Send it all the same? [y/N]") {
		return spvnode.Sent{}, errors.New("nothing was sent")
	}
	// Once it is under way, the user must learn whether it was stored.
	return b.Send(context.WithoutCancel(ctx), request)
}

// canAsk reports whether a person is there to answer.
func (in *invocation) canAsk() bool {
	stdin, isFile := in.App.Reader.(*os.File)
	if in.Bool("yes") || !isFile || slices.Contains(in.Args().Slice(), "-") {
		return false
	}
	return term.IsTerminal(int(stdin.Fd())) && in.console.width() > 0
}

// ask takes anything but yes for no.
func (in *invocation) ask(ctx context.Context, question string) bool {
	in.console.notef("%s", question)
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(in.App.Reader).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}

// deliver waits until there is nothing more to learn of what becomes of a stored transaction.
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

func (in *invocation) awaitDelivery(
	ctx context.Context, b backend, txid string, namedPeers int,
) (broadcastReport, error) {
	defer showProgress(in.console, b)()
	watchdog := in.newWatchdog()
	var report broadcastReport
	for {
		st, err := b.Status()
		if err != nil {
			return report, err
		}
		d, err := b.Delivery(txid)
		if err != nil {
			return report, err
		}
		// A node that has stopped has forgotten what its peers did.
		if ctx.Err() != nil && report.Outcome != "" {
			return report, nil
		}
		report = broadcastReport{Delivery: d, Outcome: outcomeOf(d), obstacle: st.Problem}
		allRejected := len(d.Rejected) >= max(len(d.Announced), len(st.Peers), namedPeers, 1)
		if len(d.Announced) > 0 {
			// Headers may take long before peers are told; after that a scan earns no more time.
			st.Height = 0
			st.Scanned = 0
			st.Work = spvnode.Work{}
		}
		// A pending rival may lead only because peers have yet to see this transaction.
		if !d.Sending || report.Outcome == outcomeTaken || allRejected || watchdog.expired(st) {
			return report, nil
		}
		_ = pause(ctx) // seen by the next round
	}
}

func outcomeOf(d spvnode.Delivery) string {
	switch {
	case d.State == spvnode.TxConfirmed:
		return string(wallet.Confirmed)
	case len(d.Taken) > 0 && d.Status == wallet.Pending:
		return outcomeTaken
	case len(d.Rejected) > 0 || d.State == spvnode.TxRefused:
		return outcomeRejected
	case d.Status == wallet.Conflicted:
		return string(wallet.Conflicted)
	case len(d.Announced) > 0:
		return outcomeAnnounced
	}
	return outcomeUnsent
}

// tellOutcome says what was seen, as an error if the transaction did not get out.
func (in *invocation) tellOutcome(r broadcastReport) error {
	var rejections []string
	for _, f := range r.Rejected {
		rejections = append(rejections, fmt.Sprintf("%s rejected it: %s", f.Peer, f.Evidence))
	}
	switch r.Outcome {
	case outcomeRejected:
		why := cmp.Or(strings.Join(rejections, "; "), r.Reason)
		if r.Status == wallet.Conflicted {
			return fmt.Errorf("no peer took the transaction; %s. %s", why, describeLoss(r.Delivery))
		}
		return fmt.Errorf("no peer took the transaction; %s. It counts in no balance, but it is offered again "+
			"and may yet be mined, so do not pay again: `spvnode bump` it, or `spvnode bump --cancel` it", why)
	case outcomeUnsent:
		return fmt.Errorf("no peer could be reached: %s. The transaction %s",
			cmp.Or(r.obstacle, "none has answered"), willResend)
	case string(wallet.Conflicted):
		return fmt.Errorf("the transaction has lost to another that spends the same coins. %s",
			describeLoss(r.Delivery))
	case string(wallet.Confirmed):
		in.console.notef("The transaction is confirmed.")
	case outcomeTaken:
		in.console.notef("Taken into the mempool of %s. It is pending until it is mined.", strings.Join(r.Taken, ", "))
	default:
		fetched := "none asked for it"
		if len(r.Served) > 0 {
			fetched = strings.Join(r.Served, ", ") + " fetched it"
		}
		in.console.warnf("no peer was seen to take the transaction: it was announced to %s, and %s. It %s",
			strings.Join(r.Announced, ", "), fetched, willResend)
	}
	for _, rejection := range rejections {
		in.console.warnf("%s", rejection)
	}
	return nil
}

// describeLoss says which rival stands, and what can be done about it.
func describeLoss(d spvnode.Delivery) string {
	if d.State != spvnode.TxReplaced {
		return "A block rules it out: see `spvnode tx " + d.TxID + "`"
	}
	return fmt.Sprintf("Transaction %s stands, and stays pending. To replace that one, bump it at a higher fee rate: "+
		"the fee must also cover any transaction that a recipient has built on it", d.LostTo)
}
