package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// watchedBefore lists the wallet only if a note may depend on it, as it can be long.
func watchedBefore(b backend, requests []spvnode.WatchRequest, isImport bool) ([]spvnode.Watch, error) {
	if !isImport && !slices.ContainsFunc(requests, hasOnePath) && !slices.ContainsFunc(requests, mayHaveScripts) {
		return nil, nil
	}
	watches, err := b.Watches(cmp.Or(requests[0].Wallet, spvnode.DefaultWallet))
	if errors.Is(err, spvnode.ErrNotFound) {
		return nil, nil
	}
	return watches, err
}

func hasOnePath(r spvnode.WatchRequest) bool {
	return descriptor.IsRanged(r.Item) && !strings.Contains(r.Item, "<")
}

// mayHaveScripts is true of the descriptors whose keys alone do not tell who can spend.
func mayHaveScripts(r spvnode.WatchRequest) bool {
	return descriptor.IsRanged(r.Item) && (strings.Contains(r.Item, ",") || strings.Contains(r.Item, "tr("))
}

// secondPolicyNotes says so if a wallet gets other spending rules over keys that it has.
// One of the two is usually a wrong guess at the other.
func secondPolicyNotes(before, added []spvnode.Watch) []string {
	firstOfKeys := make(map[string]spvnode.Watch)
	for i, w := range slices.Concat(before, added) {
		if !descriptor.IsRanged(w.Descriptor) {
			continue
		}
		keys := slices.Compact(slices.Sorted(slices.Values(extendedKey().FindAllString(w.Descriptor, -1))))
		first, seen := firstOfKeys[strings.Join(keys, " ")]
		if !seen {
			firstOfKeys[strings.Join(keys, " ")] = w
			continue
		}
		if i < len(before) || accountOf(first) == accountOf(w) {
			continue
		}
		return []string{fmt.Sprintf("the wallet %q now has two descriptors of the same keys with different spending rules, "+
			"and `spvnode address` may give out addresses of either: if one was a mistake, `watch remove` it, "+
			"and else watch each with a --wallet of its own", w.Wallet)}
	}
	return nil
}

// halfAccountNotes warns of each branch that is watched without its other one.
func halfAccountNotes(requests []spvnode.WatchRequest, watches []spvnode.Watch, net *chaincfg.Params) []string {
	var notes []string
	for _, r := range requests {
		if !hasOnePath(r) {
			continue
		}
		descriptors, _, _ := descriptor.Parse(r.Item, net) // the node took it
		for _, d := range descriptors {
			if note := halfAccountNote(d, watches); note != "" {
				notes = append(notes, note)
			}
		}
	}
	return notes
}

func halfAccountNote(d *descriptor.Descriptor, watches []spvnode.Watch) string {
	if d.ImpliedAccount() != "" {
		return "/* straight after an account's key is watched as typed, but most wallets, Nunchuk among them, " +
			"use /0/* and /1/*: for those, write /<0;1>/*"
	}
	other, otherIsChange := d.OtherBranch()
	if other == "" || slices.ContainsFunc(watches, func(w spvnode.Watch) bool { return w.Descriptor == other }) {
		return ""
	}
	const remedy = "add that too, or write /<0;1>/* for both"
	if otherIsChange {
		return "only the receiving branch, /0/*, is watched, so the balance will lack the change on /1/*: " + remedy
	}
	return "only the change branch, /1/*, is watched, so the balance will lack the payments to /0/*: " + remedy
}

var (
	extendedKey = lazy.Regexp(`[xt]pub\w+`)
	spelling    = lazy.Regexp(`\[[^\]]*\]|/\d+/\*|#.*`) // origins, branches and the checksum
)

// accountOf is the same for an account's branches, and for the script types
// that one key is watched as.
func accountOf(w spvnode.Watch) string {
	switch {
	case descriptor.IsAddress(w.Descriptor):
		return w.Descriptor
	case strings.Contains(w.Descriptor, ","):
		return spelling().ReplaceAllString(w.Descriptor, "")
	default:
		return cmp.Or(extendedKey().FindString(w.Descriptor), w.Descriptor)
	}
}

// joinedNotes says so if an import went into a wallet that holds something else.
func joinedNotes(before []spvnode.Watch, result spvnode.WatchResult) []string {
	if len(before) == 0 || len(result.Added) == 0 {
		return nil
	}
	imported := map[string]bool{}
	for _, w := range slices.Concat(result.Added, result.Known) {
		imported[accountOf(w)] = true
	}
	i := slices.IndexFunc(before, func(w spvnode.Watch) bool { return !imported[accountOf(w)] })
	if i < 0 {
		return nil
	}
	other := "another account"
	if descriptor.IsAddress(before[i].Descriptor) {
		other = "other addresses"
	}
	note := fmt.Sprintf("the wallet %q already holds %s, and this import joins it with one balance for both; "+
		"to keep them apart, `watch remove` what was added and import it with --wallet NAME", before[i].Wallet, other)
	return []string{note}
}
