package descriptor

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAddressOfEveryWitnessVersion(t *testing.T) {
	for version := range 17 {
		for _, size := range []int{2, 20, 32, 40} {
			script := payToWitness(version, bytes.Repeat([]byte{9}, size))
			text := Address(script, itemNet)
			if version == 0 && (size == 2 || size == 40) {
				require.Empty(t, text)
				continue
			}
			require.Equal(t, script, itemScript(t, mustParseItem(t, text)[0], 0))
		}
	}
	for _, text := range []string{"pk($KEY)", "multi(1,$KEY)", "raw(51)"} {
		require.Empty(t, Address(itemScript(t, mustParseItem(t, itemSpeller(t)(text))[0], 0), itemNet))
	}
	require.Empty(t, Address(nil, itemNet))
}

func BenchmarkParseStoredAddress(b *testing.B) {
	for _, name := range []string{"$SEGWIT", "$LEGACY"} {
		text := mustParseItem(b, itemSpeller(b)(name))[0].String()
		b.Run(name[1:], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _, _ = Parse(text, itemNet)
			}
		})
	}
}
