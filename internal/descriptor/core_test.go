package descriptor_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/testnet"
)

// A policyMaker writes miniscript that is mostly, but not always, well typed.
type policyMaker struct {
	*rand.Rand
	xpub    string
	taproot bool
	keys    int
}

// productions lists the shapes of each type. Capitals are subexpressions: E is
// a B that can be dissatisfied, and # is a key.
var productions = map[byte][]string{
	'E': {"pk(#)", "pk(#)", "pkh(#)", "$(1,#,#)", "$(2,#,#,#)", "c:K", "j:and_v(v:pk(#),B)", "ln:T", "un:B",
		"nd:and_v(v:T,v:1)", "dv:T", "H", "0",
		"or_b(E,W)", "and_b(E,W)", "or_d(E,E)", "and_n(E,B)", "thresh(2,E,W,W)", "thresh(1,E,W)", "thresh(3,E,W,W,W)"},
	'B': {
		"E", "E", "T", "and_v(V,B)", "and_v(V,T)", "and_v(V,H)", "andor(E,B,B)", "andor(E,T,B)", "or_d(E,B)", "or_i(B,B)",
		"and_b(B,a:B)", "t:V", "n:B",
	},
	'V': {"v:E", "v:B", "v:pk(#)", "or_c(E,V)", "or_i(V,V)", "and_v(V,V)", "andor(E,V,V)"},
	'K': {"pk_k(#)", "pk_h(#)", "or_i(K,K)", "and_v(V,K)", "andor(E,K,K)"},
	'W': {"s:pk(#)", "a:E", "a:E", "s:E", "sln:T", "adv:T"},
	'T': {
		"older(1)", "older(16)", "older(128)", "older(65535)", "older(4194305)", "after(17)", "after(499999999)",
		"after(500000000)", "after(2147483647)",
	},
	'H': {"sha256(%32)", "hash256(%32)", "ripemd160(%20)", "hash160(%20)"},
}

var wrapperJoin = regexp.MustCompile(`:([a-z]+:)`)

func (m *policyMaker) expression(symbol byte, depth int) string {
	if m.IntN(60) == 0 {
		symbol = "EBVKW"[m.IntN(5)]
	}
	shapes := productions[symbol]
	if depth <= 0 {
		shapes = shapes[:3]
	}
	var text strings.Builder
	for _, c := range []byte(shapes[m.IntN(len(shapes))]) {
		switch {
		case productions[c] != nil:
			text.WriteString(m.expression(c, depth-1))
		case c == '#':
			m.keys += min(m.IntN(100), 1) // now and then a key repeats
			fmt.Fprintf(&text, "%s/%d/*", m.xpub, m.keys)
		case c == '$':
			text.WriteString(map[bool]string{false: "multi", true: "multi_a"}[m.taproot])
		default:
			text.WriteByte(c)
		}
	}
	return wrapperJoin.ReplaceAllString(text.String(), "$1")
}

func (m *policyMaker) descriptor() string {
	shape := []string{"wsh(B)", "sh(wsh(B))", "tr(X/*,B)", "tr(X/*,{B,{pk(X/9999),B}})"}[m.IntN(4)]
	m.taproot = shape[0] == 't'
	m.keys = 0
	shape = regexp.MustCompile("[BX]").ReplaceAllStringFunc(shape, func(symbol string) string {
		if symbol == "X" {
			return m.xpub
		}
		return m.expression('B', 2+m.IntN(4))
	})
	return strings.NewReplacer("%32", strings.Repeat("32", 32), "%20", strings.Repeat("20", 20)).Replace(shape)
}

func TestRandomMiniscriptAgreesWithCore(t *testing.T) {
	core, err := testnet.StartBitcoind(t.Context(), testnet.BitcoindOptions{})
	if errors.Is(err, testnet.ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	defer core.Close()

	net := &chaincfg.RegressionNetParams
	master, err := hdkeychain.NewMaster(bytes.Repeat([]byte{1}, 32), net)
	require.NoError(t, err)
	public, err := master.Neuter()
	require.NoError(t, err)
	maker := policyMaker{Rand: rand.New(rand.NewPCG(379, 1)), xpub: public.String()}

	count, accepted := 200, 0
	if os.Getenv("SPVNODE_LONG") == "1" {
		count = 10_000
	}
	for range count {
		text := maker.descriptor()
		var info struct{ Checksum string }
		refusal := core.Call(t.Context(), &info, "getdescriptorinfo", text)
		descriptors, _, err := descriptor.Parse(text, net)
		require.Equal(t, refusal == nil, err == nil, "%s\nCore: %v\nours: %v", text, refusal, err)
		if err != nil {
			continue
		}
		accepted++
		require.Equal(t, text+"#"+info.Checksum, descriptors[0].String())
		var want []string
		require.NoError(t, core.Call(t.Context(), &want, "deriveaddresses", descriptors[0].String(), []int{7, 7}))
		expansions, err := descriptors[0].Expand(7)
		require.NoError(t, err)
		require.Equal(t, want[0], descriptor.Address(expansions[0].Script, net), text)
	}
	t.Logf("both accept %d of %d", accepted, count)
	require.InDelta(t, 0.5, float64(accepted)/float64(count), 0.35, "the policies should test both verdicts")
}

// TestCoreCases reads the single-path cases of Bitcoin Core's own test.
func TestCoreCases(t *testing.T) {
	root := os.Getenv("SPVNODE_CORE_SOURCE")
	if root == "" {
		t.Skip("SPVNODE_CORE_SOURCE does not name a checkout of Bitcoin Core")
	}
	source, err := os.ReadFile(filepath.Join(root, "src/test/descriptor_tests.cpp"))
	require.NoError(t, err)
	net := &chaincfg.MainNetParams
	needsMore := regexp.MustCompile(`musig|unused\(|pub\w+(/[\d*]+)+[h']`) // than public keys, or than is supported

	validPattern := regexp.MustCompile(`\bCheck\("[^"]*",\s*"([^"]+)",\s*"[^"]*",[A-Z_| ]+,\s*\{(\{["0-9a-f{},\s]+\})\}`)
	valid := validPattern.FindAllStringSubmatch(string(source), -1)
	valid = slices.DeleteFunc(valid, func(c []string) bool { return needsMore.MatchString(c[1]) })
	require.Greater(t, len(valid), 50)
	for _, c := range valid {
		descriptors, _, err := descriptor.Parse(c[1], net)
		require.NoError(t, err, c[1])
		for index, want := range regexp.MustCompile(`\{[^}]+\}`).FindAllString(c[2], -1) {
			scripts, err := descriptors[0].Scripts(uint32(index))
			require.NoError(t, err)
			var got []string
			for _, script := range scripts {
				got = append(got, hex.EncodeToString(script))
			}
			require.Equal(t, regexp.MustCompile(`\w+`).FindAllString(want, -1), got, c[1])
		}
	}

	invalid := regexp.MustCompile(`CheckUnparsable\("[^"]*",\s*"([^"]+)"`).FindAllStringSubmatch(string(source), -1)
	// Spaces are dropped here, as mail and paper add them.
	invalid = slices.DeleteFunc(invalid, func(c []string) bool { return strings.Contains(c[1], " ") })
	require.Greater(t, len(invalid), 50)
	for _, c := range invalid {
		if _, _, err := descriptor.Parse(c[1], net); err == nil {
			t.Errorf("accepted %s", c[1])
		}
	}
	t.Logf("%d valid and %d invalid cases", len(valid), len(invalid))
}
