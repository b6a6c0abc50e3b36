package cli

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

func labelsCommand() *cli.Command {
	set := &cli.Command{
		Name:      "set",
		ArgsUsage: "REF LABEL",
		Usage:     "label an address, a transaction, a coin or a key",
		Description: `REF is an address, a TXID, a coin as TXID:INDEX, or an extended public key.
An empty label ('') removes the one there is. A frozen coin stays frozen.
A label that holds a private key or a seed phrase is refused.

   spvnode labels set bc1q... 'Rent, May'`,
		Flags: []cli.Flag{
			textFlag("type", "REF's BIP329 `TYPE`: "+strings.Join(label.Types, ", ")+" (default: by its shape)"),
		},
		Action: action(labelsSet),
	}
	importFile := &cli.Command{
		Name:        "import",
		ArgsUsage:   "FILE|-",
		Usage:       "read labels from BIP329 JSON Lines, Electrum's export or a wallet file",
		Description: "They replace the labels of the same things. If anything in the file is wrong, nothing changes.",
		Flags:       []cli.Flag{encodingFlag()},
		Action:      action(labelsImport),
	}
	export := &cli.Command{
		Name:   "export",
		Usage:  "print all labels as BIP329 JSON Lines",
		Action: action(labelsExport),
	}
	return &cli.Command{
		Name:        "labels",
		Usage:       "set, import or export labels (BIP329)",
		Subcommands: []*cli.Command{set, importFile, export},
	}
}

func labelsSet(in *invocation) error {
	given := wallet.Label{Ref: strings.TrimSpace(in.Args().Get(0)), Label: in.Args().Get(1)}
	given.Type = cmp.Or(in.String("type"), labelType(given.Ref))
	switch {
	case !slices.Contains(label.Types, given.Type):
		return usagef("--type: use %s", strings.Join(label.Types, ", "))
	case given.Ref == "":
		return usagef("REF is empty")
	case !utf8.ValidString(given.Label):
		return errors.New("the label is not UTF-8: set the terminal to it")
	}
	params, err := in.node.Params()
	if err != nil {
		return err
	}
	checked, err := label.Check(given, params)
	switch {
	case err == nil:
		err = in.storeLabels([]wallet.Label{checked})
	case label.IsRemoval(given) && in.IsSet("type"):
		// The node removes a label that an older version stored with a bad reference.
		checked = given
		err = in.storeLabels([]wallet.Label{given})
	case !in.IsSet("type") && len(given.Ref) < shortestAddress:
		err = errors.New("name what to label first: an address, a TXID, a TXID:INDEX or an extended public key")
	}
	if err != nil {
		return err
	}
	return show(in, checked, func() {
		if checked.Label == "" {
			in.out.printf("The %s has no label now.", checked.Type)
		} else {
			in.out.printf("Labelled the %s: %s", checked.Type, checked.Label)
		}
	})
}

func labelType(ref string) string {
	id, _, hasIndex := strings.Cut(ref, ":")
	isHex := id != "" && strings.Trim(id, "0123456789abcdefABCDEF") == ""
	switch {
	case isHex && hasIndex:
		return "output"
	case isHex:
		return "tx"
	case len(ref) > 4 && ref[1:4] == "pub":
		return "xpub"
	}
	return "addr"
}

func labelsImport(in *invocation) error {
	file, err := in.importFile(walletfile.ReadLabels)
	if err != nil {
		return err
	}
	if err := in.storeLabels(file.Labels); err != nil {
		return err
	}
	in.console.notes(file.Notes)
	return show(in, map[string]int{"labels": len(file.Labels)}, func() {
		in.out.printf("Imported %s.", units.Plural(len(file.Labels), "label"))
	})
}

func (in *invocation) storeLabels(labels []wallet.Label) error {
	return useBackend(in, func(b backend) error { return mergeLabels(b, labels) })
}

// mergeLabels stores labels, keeping the fields that a record leaves out, as BIP329 asks.
func mergeLabels(b backend, labels []wallet.Label) error {
	if len(labels) == 0 {
		return nil
	}
	stored, err := b.Labels()
	if err != nil {
		return err
	}
	current := label.NewSet(stored)
	var changes []wallet.Label
	for _, l := range labels {
		old := current.Get(l.Type, l.Ref)
		l.Origin = cmp.Or(l.Origin, old.Origin)
		steps := []wallet.Label{l}
		if l.Spendable == nil && old.Spendable != nil {
			// Spendable with no text would keep the old text, so that is set first.
			l.Spendable = old.Spendable
			steps = append(steps, l)
		}
		current.Put(steps...)
		changes = append(changes, steps...)
	}
	return b.SetLabels(changes...)
}

func labelsExport(in *invocation) error {
	labels, err := withBackend(in, backend.Labels)
	if err != nil {
		return err
	}
	var lines strings.Builder
	if err := walletfile.WriteLabels(&lines, labels); err != nil {
		return err
	}
	return show(in, labels, func() { in.out.printEncoded(lines.String()) })
}
