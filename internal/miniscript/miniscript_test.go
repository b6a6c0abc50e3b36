package miniscript

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"
)

// compile takes keys in hex, or as letters: A is the byte 0xaa over and over.
func compile(text string, context Context) (s *Script, script []byte, canonical string, err error) {
	var written strings.Builder
	var keys [][]byte
	size := map[Context]int{Segwit: 33, Tapscript: 32}[context]
	s, rest, err := Parse(text, context, &written, func(key string) error {
		written.WriteString(key)
		if len(key) == 1 {
			key = strings.Repeat(key, 2*size)
		}
		raw, err := hex.DecodeString(key)
		if err != nil || len(raw) < size {
			return fmt.Errorf("no key")
		}
		keys = append(keys, raw[len(raw)-size:])
		return nil
	})
	if err != nil {
		return nil, nil, "", err
	}
	return s, s.Encode(keys), written.String() + rest, nil
}

var (
	hash20 = strings.Repeat("20", 20)
	hash32 = strings.Repeat("32", 32)
)

// encodings are as btcd disassembles them, with data cut to two bytes.
var encodings = map[string]string{
	"pkh(A)":                          "DUP HASH160 * EQUALVERIFY CHECKSIG",
	"andor(pk(A),pk(B),pk(C))":        "aaaa CHECKSIG NOTIF cccc CHECKSIG ELSE bbbb CHECKSIG ENDIF",
	"and_n(pk(A),older(144))":         "aaaa CHECKSIG NOTIF 0 ELSE 9000 CHECKSEQUENCEVERIFY ENDIF",
	"and_v(v:pk(A),after(16))":        "aaaa CHECKSIGVERIFY 16 CHECKLOCKTIMEVERIFY",
	"and_b(pk(A),a:pk(B))":            "aaaa CHECKSIG TOALTSTACK bbbb CHECKSIG FROMALTSTACK BOOLAND",
	"or_b(pk(A),s:pk(B))":             "aaaa CHECKSIG SWAP bbbb CHECKSIG BOOLOR",
	"t:or_c(pk(A),v:older(17))":       "aaaa CHECKSIG NOTIF 11 CHECKSEQUENCEVERIFY VERIFY ENDIF 1",
	"or_d(pk(A),pk(B))":               "aaaa CHECKSIG IFDUP NOTIF bbbb CHECKSIG ENDIF",
	"c:or_i(pk_k(A),pk_k(B))":         "IF aaaa ELSE bbbb ENDIF CHECKSIG",
	"thresh(2,pk(A),s:pk(B),s:pk(C))": "aaaa CHECKSIG SWAP bbbb CHECKSIG ADD SWAP cccc CHECKSIG ADD 2 EQUAL",
	"tv:multi(1,A,B)":                 "1 aaaa bbbb 2 CHECKMULTISIGVERIFY 1",
	"tv:multi_a(1,A,B)":               "aaaa CHECKSIG bbbb CHECKSIGADD 1 NUMEQUALVERIFY 1",
	"jndv:1":                          "SIZE 0NOTEQUAL IF DUP IF 1 VERIFY ENDIF 0NOTEQUAL ENDIF",
	"lu:1":                            "IF 0 ELSE IF 1 ELSE 0 ENDIF ENDIF",
	"tv:sha256(" + hash32 + ")":       "SIZE 20 EQUALVERIFY SHA256 3232 EQUALVERIFY 1",
	"hash256(" + hash32 + ")":         "SIZE 20 EQUALVERIFY HASH256 3232 EQUAL",
	"ripemd160(" + hash20 + ")":       "SIZE 20 EQUALVERIFY RIPEMD160 2020 EQUAL",
	"hash160(" + hash20 + ")":         "SIZE 20 EQUALVERIFY HASH160 2020 EQUAL",
}

func contextOf(text string) Context {
	if strings.Contains(text, "multi_a") {
		return Tapscript
	}
	return Segwit
}

func TestEncodings(t *testing.T) {
	for text, want := range encodings {
		_, script, canonical, err := compile(text, contextOf(text))
		require.NoError(t, err, text)
		require.Equal(t, text, canonical)
		got, err := txscript.DisasmString(script)
		require.NoError(t, err)
		got = regexp.MustCompile(`OP_|([0-9a-f]{4})[0-9a-f]+`).ReplaceAllString(got, "$1")
		require.Regexp(t, "^"+strings.Replace(want, "*", "[0-9a-f]{4}", 1)+"$", got, text)
	}
}

func chain(opening string, count int) string {
	return strings.Repeat(opening, count) + "pk(A)" + strings.Repeat(")", count)
}

// verdicts maps expressions to the error wanted, if any.
var verdicts = map[string]string{
	"or_d(pk(A),and_v(v:pkh(B),older(52596)))":                          "",
	"thresh(3,pk(A),s:pk(B),s:pk(C),sln:older(9))":                      "",
	"and_v(v:pk(A),and_v(v:older(1),after(500000000)))":                 "",
	"andor(pk(A),older(1),and_v(v:pk(B),older(4194305)))":               "",
	"and_v(v:pk(A),and_v(v:older(1),older(4194305)))":                   "mixes timelocks",
	"thresh(3,pk(A),s:pk(B),sln:after(1),sln:after(500000000),s:pk(C))": "mixes timelocks",
	"or_d(pk(A),older(1))":                                              "without a signature",
	"and_v(v:pk(A),or_i(older(1),older(2)))":                            "malleable",
	"or_d(sha256(" + hash32 + "),pk(A))":                                "malleable",
	"and_v(v:pk(A),0)":                                                  "never be satisfied",
	"and_v(pk(A),pk(B))":                                                "and_v needs type V where it has Bondu",
	"or_i(pk(A),v:pk(B))":                                               "or_i needs type B where it has Von",
	"or_i(a:1,a:1)":                                                     "needs type B, V or K",
	"thresh(1,pk(A),sdv:older(1))":                                      "needs type Wdu where it has Wd",
	"j:0":                                                               "j: needs type Bn",
	"v:pk(A)":                                                           "the whole must be of type B",
	"x:pk(A)":                                                           "wrappers",
	"v:v:pk(A)":                                                         "expected a miniscript fragment",
	"older(0)":                                                          "from 1 to",
	"after(+1)":                                                         "from 1 to",
	"after(2147483648)":                                                 "from 1 to",
	"sha256(" + hash20 + ")":                                            "64 hex digits",
	"thresh(2,pk(A))":                                                   "2 of 1",
	"or_d(pk(A))":                                                       "too few",
	"pk(A,B)":                                                           "too many",
	"n:sortedmulti(1,A)":                                                "cannot stand inside miniscript",
}

func TestVerdicts(t *testing.T) {
	wide := "v:multi(20" + strings.Repeat(",A", 20) + "),"
	for _, table := range []map[string]string{verdicts, {
		chain("and_b(pk(B),a:", 50):                                  "",
		chain("and_b(pk(B),a:", 51):                                  "205 operations",
		chain("and_v("+wide, 4):                                      "",
		chain("and_v("+wide, 5):                                      "106 witness items",
		chain("and_v("+wide, 6):                                      "bytes, over the limit of 3600",
		chain("and_v(v:1,", 129):                                     "nesting limit",
		strings.Repeat("n", 129) + ":1":                              "nesting limit",
		"multi(1" + strings.Repeat(",A", 21) + ")":                   "at most 20",
		"thresh(1,0" + strings.Repeat(",a:0", 1000) + ")":            "over 1000 arguments",
		"n:multi_a(1" + strings.Repeat(",A", 999) + ")":              "",
		"and_v(v:pk(B),multi_a(1" + strings.Repeat(",A", 999) + "))": "1001 stack items",
		"and_b(multi_a(1,A),a:multi(1,B))":                           "multi() cannot stand inside tr()",
		"thresh(2,multi_a(1,A),sdv:older(1))":                        "",
	}} {
		for text, want := range table {
			s, _, _, err := compile(text, contextOf(text))
			if err == nil {
				err = s.Check()
			}
			if want == "" {
				require.NoError(t, err, "%.80s", text)
			} else {
				require.ErrorContains(t, err, want, "%.80s", text)
			}
		}
	}
}

// TestCoreCases reads the calls in Bitcoin Core's own test that are written out in full.
func TestCoreCases(t *testing.T) {
	root := os.Getenv("SPVNODE_CORE_SOURCE")
	if root == "" {
		t.Skip("SPVNODE_CORE_SOURCE does not name a checkout of Bitcoin Core")
	}
	source, err := os.ReadFile(filepath.Join(root, "src/test/miniscript_tests.cpp"))
	require.NoError(t, err)
	casePattern := regexp.MustCompile(`Test\("([^"]+)", "([^"]+)", "([^"]+)", ([A-Z_2| ]+)(?:, (\d+), (\d+),.*, (\d+))?\);`)
	cases := casePattern.FindAllStringSubmatch(string(source), -1)
	require.Greater(t, len(cases), 90)
	for _, c := range cases {
		text := c[1]
		mode := func(flag string) bool { return strings.Contains(c[4], "TESTMODE_"+flag) }
		for context, invalid := range map[Context]string{Segwit: "P2WSH_INVALID", Tapscript: "TAPSCRIPT_INVALID"} {
			s, script, _, err := compile(text, context)
			if mode("INVALID") || mode(invalid) {
				require.Error(t, err, text)
				continue
			}
			require.NoError(t, err, text)
			if want := cmp.Or(strings.Trim(c[2+context], "="), c[2]); want != "?" {
				require.Equal(t, want, hex.EncodeToString(script), text)
			}
			require.Equal(t, []bool{mode("NONMAL"), mode("NEEDSIG"), mode("TIMELOCKMIX")},
				[]bool{s.root.has(nonMalleable), s.root.has(signed), s.root.mixesLocks}, text)
			if c[5] != "" {
				require.Equal(t, c[5:],
					[]string{strconv.Itoa(s.operations()), strconv.Itoa(s.witnessItems()), strconv.Itoa(s.peakStack())}, text)
			}
		}
	}
	t.Logf("%d cases, each in both contexts", len(cases))
}

func FuzzParse(f *testing.F) {
	for _, table := range []map[string]string{encodings, verdicts} {
		for text := range table {
			f.Add(text, contextOf(text) == Tapscript)
		}
	}
	f.Fuzz(func(t *testing.T, text string, tapscript bool) {
		context := map[bool]Context{true: Tapscript}[tapscript]
		s, script, canonical, err := compile(text, context)
		if err != nil {
			require.Regexp(t, `^[ -~]{1,200}$`, err.Error())
			return
		}
		opcodes := 0
		tokens := txscript.MakeScriptTokenizer(0, script)
		for tokens.Next() {
			if tokens.Opcode() > txscript.OP_16 {
				opcodes++
			}
		}
		require.NoError(t, tokens.Err())
		require.Equal(t, opcodes, s.opcodes)
		again, sameScript, sameText, err := compile(canonical, context)
		require.NoError(t, err)
		require.Equal(t, script, sameScript)
		require.Equal(t, canonical, sameText)
		require.Equal(t, s.Check(), again.Check())
	})
}
