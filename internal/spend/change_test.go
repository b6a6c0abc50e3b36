package spend

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func TestChangeNeverGoesToOtherKeys(t *testing.T) {
	f, other := emptyFixture(t), signer.New(t, signer.WPKH, 1)
	f.keys = signer.New(t, signer.WPKH, 0)
	receiving, _, _ := strings.Cut(f.keys.Descriptor(), "<0;1>")
	f.watch(receiving + "0/*)")
	f.watch(other.Descriptor())
	f.receive(1e6, 9)
	f.refuses("no change branch", pay(100_000), at(1))
	require.Len(t, f.spend(payAll, at(1)).Outputs, 1)
	warned(t, f.spend(pay(100_000), Options{Rate: 1000, ChangeScript: other.Script(1, 0)}).Summary, "other keys")

	f.receiveAt(other.Script(0, 0), 5000, 9)
	f.refuses("no change branch", pay(100_000), at(50))

	// Another script type of the same keys is still the owner's.
	f.watch("sh(" + receiving + "1/*))")
	d := f.spend(pay(100_000), at(50))
	require.Regexp(t, "^a914", changeOf(d).Script)
	warned(t, d.Summary, "another script type")
}
