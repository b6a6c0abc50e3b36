package miniscript

import (
	"crypto/sha256"
	"math/bits"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// A policy says in Go who may spend, to hold the script to. Keys are single letters.
type policy func(signed func(keys string) int, locks Locks) bool

var policies = map[string]policy{
	"or_d(pk(A),and_v(v:pkh(B),older(10)))": func(signed func(string) int, l Locks) bool {
		return signed("A") == 1 || (signed("B") == 1 && l.Older >= 10)
	},
	"or_i(and_v(v:thresh(1,pkh(A),a:pkh(B)),older(20)),or_d(multi(2,C,D),and_v(v:pkh(E),older(10))))": func(signed func(string) int, l Locks) bool {
		return signed("CD") == 2 || (signed("E") == 1 && l.Older >= 10) || (signed("AB") > 0 && l.Older >= 20)
	},
	"thresh(3,pk(A),s:pk(B),s:pk(C),sln:older(10))": func(signed func(string) int, l Locks) bool {
		return signed("ABC") == 3 || (signed("ABC") == 2 && l.Older >= 10)
	},
	"andor(pk(A),after(500),and_b(pk(B),s:pk(C)))": func(signed func(string) int, l Locks) bool {
		return signed("BC") == 2 || (signed("A") == 1 && l.After >= 500)
	},
	"t:or_c(pk(A),and_v(v:pk(B),v:or_b(pk(C),s:pk(D))))": func(signed func(string) int, _ Locks) bool {
		return signed("A") == 1 || (signed("B") == 1 && signed("CD") > 0)
	},
	"or_d(nj:and_v(v:pk(A),after(500)),and_b(pk(B),sdv:older(20)))": func(signed func(string) int, l Locks) bool {
		return (signed("A") == 1 && l.After >= 500) || (signed("B") == 1 && l.Older >= 20)
	},
	"andor(pk(A),sha256(" + hash32 + "),multi(2,B,C,D))": func(signed func(string) int, _ Locks) bool {
		return signed("BCD") >= 2
	},
}

func TestEverySetOfSignersAgainstTheScriptEngine(t *testing.T) {
	for text, mayspend := range policies {
		var names string
		var private []*btcec.PrivateKey
		var keys [][]byte
		s, _, err := Parse(text, Segwit, new(strings.Builder), func(name string) error {
			key, public := btcec.PrivKeyFromBytes([]byte(name))
			names += name
			private = append(private, key)
			keys = append(keys, public.SerializeCompressed())
			return nil
		})
		require.NoError(t, err, text)
		require.NoError(t, s.Check(), text)
		script := s.Encode(keys)
		hash := sha256.Sum256(script)
		output := append([]byte{txscript.OP_0, txscript.OP_DATA_32}, hash[:]...)
		spent := txscript.NewCannedPrevOutputFetcher(output, 1000)

		for _, sequence := range []uint32{wire.MaxTxInSequenceNum - 2, 9, 10, 20} {
			for _, lockTime := range []uint32{499, 500} {
				tx := &wire.MsgTx{Version: 2, LockTime: lockTime, TxIn: []*wire.TxIn{{Sequence: sequence}}}
				locks := LocksOf(tx, 0)
				hashes := txscript.NewTxSigHashes(tx, spent)
				all := make([][]byte, len(keys))
				for i, key := range private {
					all[i], err = txscript.RawTxInWitnessSignature(tx, hashes, 0, 1000, script, txscript.SigHashAll, key)
					require.NoError(t, err)
				}
				largest, _ := s.Largest(keys, make([]byte, 72), locks)
				allows := func(set uint) bool {
					return mayspend(func(of string) (count int) {
						for _, name := range of {
							count += int(set >> strings.IndexRune(names, name) & 1)
						}
						return count
					}, locks)
				}

				for set := range uint(1) << len(keys) {
					signatures := make([][]byte, len(keys))
					for i := range signatures {
						if set>>i&1 == 1 {
							signatures[i] = all[i]
						}
					}
					fewest := len(keys) + 1
					for added := range uint(1) << len(keys) {
						if allows(set | added) {
							fewest = min(fewest, bits.OnesCount(added))
						}
					}
					needed, signers := s.Progress(signatures, locks)
					if fewest <= len(keys) {
						require.Equal(t, fewest, needed, "%s %b %v", text, set, locks)
					} else {
						require.Empty(t, signers)
					}

					stack, ok := s.Satisfy(keys, signatures, locks)
					require.Equal(t, allows(set), ok, "%s %b %v", text, set, locks)
					if !ok {
						continue
					}
					require.LessOrEqual(t, wire.TxWitness(stack).SerializeSize(), wire.TxWitness(largest).SerializeSize())
					tx.TxIn[0].Witness = append(stack, script)
					engine, err := txscript.NewEngine(output, tx, 0, txscript.StandardVerifyFlags, nil, hashes, 1000, spent)
					require.NoError(t, err)
					require.NoError(t, engine.Execute(), "%s %b %v", text, set, locks)
				}
			}
		}
	}
}

func TestTimelocks(t *testing.T) {
	for text, want := range map[string][]Locks{
		"or_d(pk(A),and_v(v:pkh(B),older(52596)))":                  {{}, {Older: 52596}},
		"and_v(v:pk(A),and_v(v:older(9),after(700)))":               {{Older: 9, After: 700}},
		"and_v(v:pk(A),and_v(v:older(9),older(4)))":                 {{Older: 9}},
		"thresh(3,pk(A),s:pk(B),s:pk(C),sln:older(5),sln:after(7))": {{}, {After: 7}, {Older: 5}, {Older: 5, After: 7}},
		"and_v(v:pk(A),sha256(" + hash32 + "))":                     nil,
	} {
		s, _, _, err := compile(text, Segwit)
		require.NoError(t, err)
		require.Equal(t, want, s.Timelocks(), text)
	}
	const seconds = wire.SequenceLockTimeIsSeconds
	require.False(t, Locks{Older: seconds | 20}.Meet(Locks{Older: 10}))
	require.True(t, Locks{Older: seconds | 20}.Meet(Locks{Older: seconds | 10}))
	require.False(t, Locks{After: 600_000_000}.Meet(Locks{After: 10}))
}
