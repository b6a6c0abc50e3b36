package spend

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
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

	// The owner's own wallet would not show another script type of the same keys.
	f.watch("sh(" + receiving + "1/*))")
	f.refuses("no change branch", pay(100_000), at(50))
}

// Each case watches a first, wrong try at a descriptor, and then the one that is paid.
func TestChangeReturnsToThePolicyOfTheCoins(t *testing.T) {
	keyOf := func(seed int) string {
		body, _, _ := strings.Cut(signer.New(t, signer.WPKH, seed).Descriptor(), "/<0;1>/*")
		return strings.TrimPrefix(body, "wpkh(")
	}
	const hexKey = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
	keys := strings.NewReplacer("@A", keyOf(0), "@B", keyOf(1), "@C", keyOf(2), "/**", "/<0;1>/*")

	for name, c := range map[string]struct{ wrong, paid string }{
		"threshold":  {"wsh(sortedmulti(1,@A/**,@B/**,@C/**))", "wsh(sortedmulti(2,@A/**,@B/**,@C/**))"},
		"sorting":    {"wsh(multi(2,@C/**,@B/**,@A/**))", "wsh(sortedmulti(2,@C/**,@B/**,@A/**))"},
		"key order":  {"wsh(multi(2,@B/**,@A/**))", "wsh(multi(2,@A/**,@B/**))"},
		"hex key":    {"tr(@A/**,pk(" + hexKey + "))", "tr(@A/**)"},
		"time lock":  {"tr(@A/**,and_v(v:pk(@B/**),older(10)))", "tr(@A/**,and_v(v:pk(@B/**),older(52596)))"},
		"inner step": {"wsh(multi(1,@A/7/**))", "wsh(multi(1,@A/8/**))"},
		"branches":   {"wsh(multi(1,@A/<2;3>/*))", "wsh(multi(1,@A/**))"},
	} {
		t.Run(name, func(t *testing.T) {
			f := emptyFixture(t)
			f.watch(keys.Replace(c.wrong))
			f.watch(keys.Replace(c.paid))
			branches, _, err := descriptor.Parse(keys.Replace(c.paid), regtest)
			require.NoError(t, err)
			receiving, err := branches[0].Scripts(0)
			require.NoError(t, err)
			change, err := branches[1].Scripts(0)
			require.NoError(t, err)
			f.receiveAt(receiving[0], 100_000_000, 9)

			d := f.spend(pay(1_000_000), at(2))
			require.Equal(t, hex.EncodeToString(change[0]), changeOf(d).Script)
		})
	}
}
