package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

// assumedAddresses is a round figure of the order of mainnet's.
const assumedAddresses = 1_000_000_000

func privacyCommand() *cli.Command {
	return &cli.Command{
		Name:  "privacy",
		Usage: "show what the bloom filters given to peers reveal",
		Description: `A peer can test every address on the chain against a filter. Yours all match, and so do
a few strangers' by chance: these decoys are all that hides the wallet.`,
		Flags: []cli.Flag{
			textFlag("addresses", "assume `N` addresses on the chain (default: "+units.Count(assumedAddresses)+")"),
		},
		Action: action(showPrivacy),
	}
}

func showPrivacy(in *invocation) error {
	addresses, err := in.countFlag("addresses", assumedAddresses, 1, 1e15)
	if err != nil {
		return err
	}
	p, err := withBackend(in, func(b backend) (spvnode.Privacy, error) { return b.Privacy(addresses) })
	if err != nil {
		return err
	}
	return show(in, p, func() { printPrivacy(in.out, p) })
}

func printPrivacy(out *printer, p spvnode.Privacy) {
	if p.Filters == 0 {
		out.printf("No bloom filter has been given out, so no peer has been shown the wallet's addresses.")
		out.printf("Peers do see your IP address unless you use --proxy, which blocks you fetch, and what you broadcast.")
		return
	}
	out.printf("Peers have been given %s, in %s (size and tweak).",
		units.Plural(p.Filters, "different filter"), units.Plural(p.Shapes, "shape"))
	out.printf("Every watched address matches them. The figures assume %s on the chain (--addresses).",
		units.Plural(p.Addresses, "address"))
	out.printf("")
	out.printTable([][]string{
		{"TO SOMEONE WHO HAS", "FALSE-POSITIVE RATE", "EXPECTED DECOYS"},
		{"the latest filter", units.Approx(p.Rate), units.Approx(p.Decoys)},
		{"all filters, intersected", units.Approx(p.IntersectionRate), units.Approx(p.IntersectionDecoys)},
	})
	out.printf("")
	if p.IntersectionDecoys < 1 {
		out.printf("No decoy is likely to be left: whoever has all the filters can list your used addresses.")
	} else {
		out.printf("Decoys are strangers' addresses that match by chance. They are weak cover: yours are linked")
		out.printf("by their transactions and decoys are not. Assume that those peers know the wallet.")
	}
	if p.Strangers > 0 {
		out.printf("A filter has gone to %s that you did not name.", units.Plural(p.Strangers, "peer"))
	}
	if p.Outpoints > 0 {
		out.printf("Peers that you named were also sent %s in clear.", units.Plural(p.Outpoints, "coin"))
	}
	out.printf("To show no more, use --mode compact, or --connect to a node of your own.")
}
