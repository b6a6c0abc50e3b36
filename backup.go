package spvnode

import (
	"context"
	"io"

	"github.com/spvnode/spvnode/internal/node"
)

// Backup writes all that peers cannot give back: watches, reserved addresses, labels
// and frozen coins, orders, API tokens, and the unconfirmed transactions that this node
// broadcast. It holds no private key, but reveals every watched address. The node goes
// on working meanwhile.
func (n *Node) Backup(w io.Writer) error {
	file, err := n.engine.Backup()
	if err != nil {
		return err
	}
	_, err = w.Write(file)
	return err
}

// RestoreOptions adjust [Node.Restore].
type RestoreOptions struct {
	// Skip is how many addresses of each descriptor to pass over, as they may have been
	// reserved since the backup was made. Nil means 1,000.
	Skip *uint32
}

// RestoreResult counts what [Node.Restore] added.
type RestoreResult struct {
	Watches      int `json:"watches"`
	Labels       int `json:"labels"`
	Transactions int `json:"transactions"`
	Orders       int `json:"orders"`
	Tokens       int `json:"tokens"`

	// Kept counts the labels, orders and tokens that differ in the backup, and stay as
	// they were.
	Kept int `json:"kept"`

	// Damaged counts the places in the file that could not be read. What was there is
	// missing, or has an earlier value.
	Damaged int `json:"damaged"`

	// Skipped has, for each wallet that had reserved addresses, how many more it has
	// passed over. Other wallets pass over as many with their first reservation.
	Skipped map[string]uint32 `json:"skipped"`

	Notes []string `json:"notes"` // for the user
}

// Restore adds what the node lacks of a backup, or of any version's watches.backup
// file. It adds all or nothing, and never replaces or removes anything. It is refused
// if a wallet of the backup has the name of a different wallet here. The history is
// found again at once if the node is running, and else by the next sync.
//
// Of a damaged file it adds what can be read, and returns no error: see
// [RestoreResult.Damaged]. A private key or a seed phrase in a label is left out.
//
// After restoring another data directory's backup, [Node.Events] answers IDs from
// before with [ErrEventsLost], and each [Consumer] of that directory starts again from
// the first event.
func (n *Node) Restore(ctx context.Context, r io.Reader, options RestoreOptions) (RestoreResult, error) {
	backup, err := node.ReadBackup(r, n.engine.Params.Name)
	if err != nil {
		return RestoreResult{}, err
	}
	skip := uint32(node.DefaultSkip)
	if options.Skip != nil {
		skip = *options.Skip
	}
	restored, err := n.engine.Restore(ctx, backup, skip)
	if err != nil {
		return RestoreResult{}, err
	}
	result := RestoreResult{
		Watches:      restored.Watches,
		Labels:       restored.Labels,
		Transactions: restored.Transactions,
		Orders:       restored.Items["orders"],
		Tokens:       restored.Items["tokens"],
		Kept:         restored.Kept,
		Damaged:      backup.Damaged,
		Skipped:      make(map[string]uint32),
		Notes:        append([]string{}, restored.Notes...),
	}
	for _, name := range restored.Skipped {
		result.Skipped[name] = skip
	}
	return result, nil
}
