package descriptor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	branchStep  = lazy.Regexp(`(/\d+)?/\*`)
	keyOrigin   = lazy.Regexp(`\[[^\]]*\]`)
	pathlessKey = lazy.Regexp(`([xyztuvYZUV]pub[0-9A-Za-z]+)([,)])`)
	// In canonical text: /* straight after a key that has a hardened origin.
	branchlessKey = lazy.Regexp(`(h\][xt]pub[0-9A-Za-z]+)/\*`)
)

// WithBranches gives the receiving and change branches to each extended key in
// body that has no path, which is how many wallets write an account.
func WithBranches(body string) string {
	return pathlessKey().ReplaceAllString(body, "${1}"+bothBranches+"${2}")
}

// ImpliedAccount returns d with both branches if each of its keys is an account's
// and is followed by /* alone, as Nunchuk writes a wallet. Otherwise it is empty.
func (d *Descriptor) ImpliedAccount() string {
	body, _, _ := strings.Cut(d.text, "#")
	if !d.ranged || len(branchlessKey().FindAllStringIndex(body, -1)) != strings.Count(body, "*") {
		return ""
	}
	return branchlessKey().ReplaceAllString(body, "${1}"+bothBranches)
}

// OtherBranch returns the canonical text of the change branch that goes with a
// receiving branch, or the other way round, and whether that is the change one.
// It is empty unless d ends in /0/* or /1/*. A key that a policy uses again has
// the next pair, as in /2/* and /3/*.
func (d *Descriptor) OtherBranch() (text string, change bool) {
	if !d.ranged {
		return "", false
	}
	var anyEven, anyOdd, anyUsual, anyMissing bool // of the steps before /*
	body, _, _ := strings.Cut(d.text, "#")
	body = branchStep().ReplaceAllStringFunc(body, func(ending string) string {
		step, err := strconv.Atoi(strings.Trim(ending, "/*"))
		anyMissing = anyMissing || err != nil
		anyUsual = anyUsual || step < 2
		if step%2 == 0 {
			anyEven = true
			return fmt.Sprintf("/%d/*", step+1)
		}
		anyOdd = true
		return fmt.Sprintf("/%d/*", step-1)
	})
	if !anyUsual || anyMissing || anyEven == anyOdd {
		return "", false
	}
	return withChecksum(body), anyEven
}

// SpendingPolicy returns a text that is equal for the branches of one account, and
// for no descriptor with other keys, another threshold or another script. It is the
// canonical text without the branch steps and the origins, which change no script.
func (d *Descriptor) SpendingPolicy() string {
	body, _, _ := strings.Cut(d.text, "#")
	body = keyOrigin().ReplaceAllString(body, "")
	return branchStep().ReplaceAllString(body, "/*")
}

// AgainstOrigin reports whether d has one key, whose origin states another kind
// of output. The wallet that holds the key would not show such addresses.
func (d *Descriptor) AgainstOrigin() bool {
	if d.root == nil {
		return false
	}
	kind := d.root.kind()
	f := d.root
	if kind == SHWPKH {
		f = f.children[0]
	}
	if !slices.Contains(SingleKeyKinds, kind) || len(f.children) > 0 {
		return false
	}
	stated := f.keys[0].origin.Kind()
	return stated != "" && stated != kind
}

var kindNames = map[Kind]string{
	Bare: "bare script", PKH: "legacy", SH: "legacy", WPKH: "native segwit", WSH: "native segwit",
	SHWPKH: "nested segwit", SHWSH: "nested segwit", TR: "taproot", RawTR: "taproot",
}

// Describe names an output's kind as wallets do, such as "2-of-3 multisig,
// native segwit (wsh)". It is not for [Opaque] ones.
func (e Expansion) Describe() string {
	who := "single key"
	switch {
	case e.Taproot != nil && len(e.Taproot.Leaves) == 1:
		who = "a key and 1 script"
	case e.Taproot != nil && len(e.Taproot.Leaves) > 1:
		who = fmt.Sprintf("a key and %d scripts", len(e.Taproot.Leaves))
	case e.Form == Multisig:
		who = fmt.Sprintf("%d-of-%d multisig", e.Threshold, len(e.Keys))
	case e.Form == Miniscript:
		who = "miniscript"
	}
	return fmt.Sprintf("%s, %s (%s)", who, kindNames[e.Kind], e.Kind)
}
