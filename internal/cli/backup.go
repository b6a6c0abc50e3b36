package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/units"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name:      "backup",
		ArgsUsage: "FILE|-",
		Usage:     "save all that peers cannot give back",
		Description: `That is every wallet's watches, reserved addresses, labels, frozen coins and orders, the
API tokens, and the unconfirmed transactions that you broadcast. A daemon may be running.
The file holds no private key, but it reveals every watched address.

An earlier backup of the same wallets is replaced, whole or not at all. Any other file is
left alone, unless you give --force.

   spvnode backup /mnt/usb/spvnode.backup`,
		Flags:  []cli.Flag{boolFlag("force", "replace FILE whatever it holds")},
		Action: action(backup),
	}
}

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:      "restore",
		ArgsUsage: "FILE|-",
		Usage:     "add what is missing from a backup",
		Description: `FILE is from "spvnode backup", or is the watches.backup of any version. Nothing that is
here already is replaced or removed, and a daemon may be running. The next sync finds
the history again. Of a damaged file, all that can be read is restored, and the exit
code is 1.

Addresses may have been reserved since the backup was made, so "address --new" and new
orders go on --skip addresses later. Payments to the skipped ones count. The wallet that
holds the keys may need a higher gap limit to see later payments.`,
		Flags: []cli.Flag{
			textFlag("skip", "pass over `N` addresses, more than were reserved since the backup (default: 1000)"),
		},
		Action: action(restore),
	}
}

// backupCounts says what a backup holds, or what a restore added.
type backupCounts struct {
	Watches      int `json:"watches"`
	Labels       int `json:"labels"`
	Transactions int `json:"transactions"`
	Orders       int `json:"orders"`
	Tokens       int `json:"tokens"`
}

// describe leaves out what there is none of, and so may be empty.
func (c backupCounts) describe() string {
	var parts []string
	add := func(count int, noun string) {
		if count > 0 {
			parts = append(parts, units.Plural(count, noun))
		}
	}
	add(c.Watches, "descriptor")
	add(c.Labels, "label")
	add(c.Orders, "order")
	add(c.Tokens, "token")
	add(c.Transactions, "unconfirmed transaction")
	return strings.Join(parts, ", ")
}

func backup(in *invocation) error {
	path := in.Args().First()
	if path == "-" && (in.IsSet("json") || terminalWidth(in.App.Writer) > 0) {
		return usagef("a backup is binary: name a file, or redirect standard output and leave out --json")
	}
	file, err := withBackend(in, func(b backend) ([]byte, error) {
		var file bytes.Buffer
		err := b.Backup(&file)
		return file.Bytes(), err
	})
	if err != nil {
		return err
	}
	made, err := in.readBackup(bytes.NewReader(file))
	if err != nil {
		return err
	}
	if len(made.Watches) == 0 {
		in.console.warnf("nothing is watched, so the backup has no wallet: check --network and --datadir")
	}
	if path == "-" {
		_, err := in.out.Write(file)
		return err
	}
	if err := in.saveBackup(path, file, made); err != nil {
		return err
	}
	counts := backupCounts{
		Watches:      len(made.Watches),
		Labels:       len(made.Labels),
		Transactions: len(made.Transactions),
		Orders:       made.CountItems("orders"),
		Tokens:       made.CountItems("tokens"),
	}
	return show(in, counts, func() {
		in.out.printf("Saved %s to %s.", cmp.Or(counts.describe(), "an empty backup"), path)
	})
}

func (in *invocation) readBackup(r io.Reader) (*store.Backup, error) {
	params, err := in.node.Params()
	if err != nil {
		return nil, err
	}
	return node.ReadBackup(r, params.Name)
}

func (in *invocation) saveBackup(path string, file []byte, made *store.Backup) error {
	if err := in.checkReplaceable(path, made); err != nil {
		return err
	}
	err := writePrivate(path, file)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = failure.Err // its path may be that of the temporary file
	}
	if err != nil {
		return fmt.Errorf("cannot write %.200s: %w", path, err)
	}
	return nil
}

// checkReplaceable keeps a scheduled backup of a new or wrong data directory from
// destroying the backup that is needed.
func (in *invocation) checkReplaceable(path string, made *store.Backup) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 || in.Bool("force") {
		return nil // writing meets any trouble again
	}
	file, err := in.inputs.open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	const remedy = "name another file, or replace it with --force"
	old, err := in.readBackup(file)
	if err != nil {
		return fmt.Errorf("%.200s exists, and is no backup of this network: %s", path, remedy)
	}
	if !made.Supersedes(old) {
		return fmt.Errorf("%.200s is another data directory's backup, and holds what this one lacks: "+
			"restore it, %s", path, remedy)
	}
	return nil
}

func restore(in *invocation) error {
	skip, err := in.countFlag("skip", node.DefaultSkip, 0, watchlist.MaxGap)
	if err != nil {
		return err
	}
	file, err := in.readBackupFile(in.Args().First())
	if err != nil {
		return err
	}
	options := spvnode.RestoreOptions{Skip: new(uint32(skip))}
	var running bool
	result, err := withBackend(in, func(b backend) (spvnode.RestoreResult, error) {
		running = b.isDaemon()
		return b.Restore(in.Context.Context, bytes.NewReader(file), options)
	})
	if err != nil {
		return err
	}
	for _, note := range result.Notes {
		in.console.warnf("%s", note)
	}
	err = show(in, result, func() { printRestored(in.out, result, running) })
	if err != nil || result.Damaged == 0 {
		return err
	}
	return fmt.Errorf("the backup is damaged or cut short in %s, and only the rest of it is restored: "+
		"check the watches, labels and orders, or also restore another copy", units.Plural(result.Damaged, "place"))
}

// readBackupFile checks the file as it reads, so that an endless one is refused.
func (in *invocation) readBackupFile(path string) ([]byte, error) {
	input, err := in.inputs.open(path)
	if err != nil {
		return nil, err
	}
	defer input.Close()
	var file bytes.Buffer
	if _, err := in.readBackup(io.TeeReader(input, &file)); err != nil {
		return nil, fmt.Errorf("%.200s: %w", path, err)
	}
	return file.Bytes(), nil
}

func printRestored(out *printer, result spvnode.RestoreResult, running bool) {
	added := backupCounts{
		Watches:      result.Watches,
		Labels:       result.Labels,
		Transactions: result.Transactions,
		Orders:       result.Orders,
		Tokens:       result.Tokens,
	}
	switch {
	case added != backupCounts{}:
		out.printf("Restored %s.", added.describe())
	case result.Kept == 0 && result.Damaged == 0:
		out.printf("Nothing in the backup was missing here.")
	}
	if result.Kept > 0 {
		out.printf("Kept what is here for %s that the backup has otherwise.", units.Plural(result.Kept, "record"))
	}
	for _, name := range slices.Sorted(maps.Keys(result.Skipped)) {
		count := units.Count(int(result.Skipped[name]))
		out.printf("Wallet %q skips %s addresses, in case some were reserved after the backup. "+
			"Raise the gap limit above that in the wallet that holds its keys.", name, count)
	}
	if result.Transactions > 0 {
		out.printf("Transactions that are still pending will be broadcast again, unless you `spvnode abandon` them.")
	}
	if result.Watches > 0 && !running {
		out.printf("Next: `spvnode sync` finds the history. A backup has no settings, " +
			"so first copy spvnode.toml if you had one.")
	}
}
