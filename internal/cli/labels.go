package cli

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

var labelTypes = []string{"tx", "addr", "pubkey", "input", "output", "xpub"}

// shortestRef is the length of the shortest usual address. What is shorter is no slip in one.
const shortestRef = 26

func labelsCommand() *cli.Command {
	return &cli.Command{
		Name:  "labels",
		Usage: "set, import or export labels (BIP329)",
		Subcommands: []*cli.Command{{
			Name: "set", ArgsUsage: "REF LABEL",
			Usage: "label an address, a transaction, a coin or a key",
			Description: `REF is an address, a TXID, a coin as TXID:INDEX, or an extended public key.
An empty label ('') removes the one there is.

   spvnode labels set bc1q... 'Rent, May'`,
			Flags:  []cli.Flag{textFlag("type", "REF's BIP329 `TYPE`: "+strings.Join(labelTypes, ", ")+" (default: by its shape)")},
			Action: action(labelsSet),
		}, {
			Name: "import", ArgsUsage: "FILE|-",
			Usage:       "read labels from BIP329 JSON Lines, Electrum's export or a wallet file",
			Description: "They replace the labels of the same things. If anything in the file is wrong, nothing changes.",
			Flags:       []cli.Flag{encodingFlag()}, Action: action(labelsImport),
		}, {
			Name: "export", Usage: "print all labels as BIP329 JSON Lines",
			Action: action(labelsExport),
		}},
	}
}

func labelsSet(in *invocation) error {
	label := wallet.Label{Ref: strings.TrimSpace(in.Args().Get(0)), Label: in.Args().Get(1)}
	label.Type = cmp.Or(in.String("type"), labelType(label.Ref))
	switch {
	case !slices.Contains(labelTypes, label.Type):
		return usagef("--type: use %s", strings.Join(labelTypes, ", "))
	case label.Ref == "":
		return usagef("REF is empty")
	case !utf8.ValidString(label.Label):
		return errors.New("the label is not UTF-8: set the terminal to it")
	}
	params, err := in.node.Params()
	if err != nil {
		return err
	}
	// As a file of one line, it gets the checks and the spelling of imported labels.
	var line bytes.Buffer
	if err := walletfile.WriteLabels(&line, []wallet.Label{label}); err != nil {
		return err
	}
	file, err := walletfile.ReadLabels(&line, params, walletfile.Options{})
	if err != nil && !in.IsSet("type") && len(label.Ref) < shortestRef {
		return errors.New("name what to label first: an address, a TXID, a TXID:INDEX or an extended public key")
	} else if err != nil {
		return errors.New(strings.TrimPrefix(advice.Text(err), "line 1: "))
	}
	if err := in.storeLabels(file.Labels); err != nil {
		return err
	}
	label = file.Labels[0]
	return show(in, label, func() {
		if label.Label == "" {
			in.printf("The %s has no label now.", label.Type)
		} else {
			in.printf("Labelled the %s: %s", label.Type, label.Label)
		}
	})
}

func labelType(ref string) string {
	isHex := func(text string) bool { return text != "" && strings.Trim(text, "0123456789abcdefABCDEF") == "" }
	switch id, _, hasIndex := strings.Cut(ref, ":"); {
	case isHex(id) && hasIndex:
		return "output"
	case isHex(id):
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
	in.printNotes(file.Notes)
	return show(in, map[string]int{"labels": len(file.Labels)}, func() {
		in.printf("Imported %s.", units.Plural(len(file.Labels), "label"))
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
	type key struct{ kind, ref string }
	current, changed := make(map[key]wallet.Label, len(stored)), make(map[key]wallet.Label, len(labels))
	for _, l := range stored {
		current[key{l.Type, l.Ref}] = l
	}
	for _, l := range labels {
		k := key{l.Type, l.Ref}
		old := current[k]
		if l.Spendable != nil {
			l.Label = cmp.Or(l.Label, old.Label)
		}
		l.Spendable, l.Origin = cmp.Or(l.Spendable, old.Spendable), cmp.Or(l.Origin, old.Origin)
		current[k], changed[k] = l, l
	}
	return b.SetLabels(slices.Collect(maps.Values(changed))...)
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
	return show(in, labels, func() { in.printEncoded(lines.String()) })
}
