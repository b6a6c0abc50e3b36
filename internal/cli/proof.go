package cli

import (
	"encoding/hex"
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/text/units"
)

func proofCommand() *cli.Command {
	return &cli.Command{
		Name:  "proof",
		Usage: "get or verify a proof that a transaction is in a block",
		Subcommands: []*cli.Command{{
			Name:        "get",
			ArgsUsage:   "TXID",
			Usage:       "print the proof of one of the wallet's confirmed transactions",
			Description: "The hex is in the form of Bitcoin Core's gettxoutproof, and names that transaction alone.",
			Action:      action(proofGet),
		}, {
			Name:      "verify",
			ArgsUsage: "HEX|FILE|-",
			Usage:     "check a proof against the best chain, and print the txids that it proves",
			Description: `The node must be synced up to the proof's block. Nothing needs to be watched. The headers
for a block from before the birthdays are fetched by a running daemon, from the peers
named with --connect, or else by the next sync.`,
			Flags:  flagsOf(syncSettings()...),
			Action: action(proofVerify),
		}},
	}
}

func (in *invocation) txid() string {
	return strings.ToLower(strings.TrimFunc(in.Args().First(), isFiller))
}

func proofGet(in *invocation) error {
	txid := in.txid()
	proof, err := withBackend(in, func(b backend) ([]byte, error) { return b.Proof(txid) })
	if err != nil {
		return err
	}
	result := struct {
		TxID  string `json:"txid"`
		Proof string `json:"proof"`
	}{TxID: txid, Proof: hex.EncodeToString(proof)}
	return show(in, result, func() { in.out.printf("%s", result.Proof) })
}

func proofVerify(in *invocation) error {
	proof, err := in.inputs.readBlob(in.Args().First())
	if err != nil {
		return err
	}
	proven, err := withBackend(in, func(b backend) (spvnode.Proven, error) {
		proven, err := b.VerifyProof(proof)
		// Nobody expects this command to go looking for peers, so only named ones are used.
		canFetch := b.local != nil && len(in.sync.Connect) > 0
		if !errors.Is(err, chain.ErrBeforeBase) || !canFetch {
			return proven, err
		}
		if _, err := in.catchUp(b); err != nil {
			return proven, err
		}
		return b.VerifyProof(proof)
	})
	if err != nil {
		return err
	}
	return show(in, proven, func() {
		in.console.notef("Proven to be in block %s, with %s:",
			units.Count(proven.Height), units.Plural(proven.Confirmations, "confirmation"))
		for _, txid := range proven.TxIDs {
			in.out.printf("%s", txid)
		}
	})
}
