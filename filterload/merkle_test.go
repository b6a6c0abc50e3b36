package filterload

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

func testBlock(txs int) *wire.MsgBlock {
	block := &wire.MsgBlock{Header: wire.BlockHeader{Timestamp: time.Unix(1, 0)}}
	for i := range txs {
		spent := wire.OutPoint{Index: wire.MaxPrevOutIndex - uint32(i)}
		block.Transactions = append(block.Transactions, &wire.MsgTx{
			TxIn: []*wire.TxIn{{PreviousOutPoint: spent}}, TxOut: []*wire.TxOut{{}},
		})
	}
	block.Header.MerkleRoot = blockchain.CalcMerkleRoot(btcutil.NewBlock(block).Transactions(), false)
	return block
}

// btcutilProof is the merkle block that btcd would send for those positions.
func btcutilProof(block *wire.MsgBlock, positions ...int) *wire.MsgMerkleBlock {
	filter := btcbloom.NewFilter(uint32(len(positions)+10), 0, 1e-9, wire.BloomUpdateNone)
	for _, i := range positions {
		filter.AddHash(new(block.Transactions[i].TxHash()))
	}
	msg, _ := btcbloom.NewMerkleBlock(btcutil.NewBlock(block), filter)
	return msg
}

func encode(t testing.TB, msg *wire.MsgMerkleBlock) []byte {
	var buf bytes.Buffer
	if err := msg.BtcEncode(&buf, wire.ProtocolVersion, wire.BaseEncoding); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestTreesGiveBtcutilsMatchesAndProofs(t *testing.T) {
	for txs := 1; txs <= 35; txs++ {
		block := testBlock(txs)
		whole, err := FromBlock(block)
		if err != nil {
			t.Fatal(err)
		}
		for stride := 1; stride <= txs+1; stride += 3 {
			var positions []int
			var want []Match
			for i := stride - 1; i < txs; i += stride {
				positions = append(positions, i)
				want = append(want, Match{block.Transactions[i].TxHash(), uint32(i)})
			}
			partial, err := Verify(btcutilProof(block, positions...))
			if err != nil || !slices.Equal(partial.Matches, want) || partial.Doubtful {
				t.Fatalf("%v of %d: %+v, %v", positions, txs, partial, err)
			}
			for _, m := range want {
				for _, tree := range []*Tree{partial, whole} {
					if got, err := tree.Proof(m); err != nil || !bytes.Equal(got, encode(t, btcutilProof(block, int(m.Index)))) {
						t.Fatalf("proof of %d in %d differs from btcutil's (%v)", m.Index, txs, err)
					}
				}
			}
		}
	}
}

func TestVerifyRefuses(t *testing.T) {
	for want, spoil := range map[string]func(*wire.MsgMerkleBlock){
		"holds 0 transactions":     func(m *wire.MsgMerkleBlock) { m.Transactions = 0 },
		"holds 16667 transactions": func(m *wire.MsgMerkleBlock) { m.Transactions = maxTransactions + 1 },
		"hashes for 2":             func(m *wire.MsgMerkleBlock) { m.Transactions = 2 },
		"runs out of hashes":       func(m *wire.MsgMerkleBlock) { m.Hashes = m.Hashes[:len(m.Hashes)-1] },
		"runs out of flags":        func(m *wire.MsgMerkleBlock) { m.Flags = nil },
		"hashes or flags left":     func(m *wire.MsgMerkleBlock) { m.Hashes = append(m.Hashes, m.Hashes[0]) },
		"flags left over":          func(m *wire.MsgMerkleBlock) { m.Flags = append(m.Flags, 0) },
		"merkle root":              func(m *wire.MsgMerkleBlock) { m.Hashes[1] = &chainhash.Hash{1} },
	} {
		msg := btcutilProof(testBlock(11), 4)
		spoil(msg)
		if _, err := Verify(msg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRepeatedLastTransactionIsRefused(t *testing.T) {
	block := testBlock(3) // a fourth equal to the third gives the same root
	block.Transactions = append(block.Transactions, block.Transactions[2])
	_, partialErr := Verify(btcutilProof(block, 2))
	_, wholeErr := FromBlock(block)
	for _, err := range []error{partialErr, wholeErr} {
		if err == nil || !strings.Contains(err.Error(), "CVE-2012-2459") {
			t.Errorf("got %v", err)
		}
	}
}

func TestFromBlockRefuses(t *testing.T) {
	changed, headless := testBlock(4), testBlock(4)
	changed.Transactions[3].LockTime++
	headless.Transactions = headless.Transactions[1:]
	headless.Header.MerkleRoot = blockchain.CalcMerkleRoot(btcutil.NewBlock(headless).Transactions(), false)
	for want, block := range map[string]*wire.MsgBlock{
		"merkle root":           changed,
		"start with a coinbase": headless,
		"a coinbase":            {},
	} {
		if _, err := FromBlock(block); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEvery64ByteTransactionIsDoubted(t *testing.T) {
	for inputScript := range 5 {
		tx := wire.MsgTx{
			TxIn:  []*wire.TxIn{{SignatureScript: make([]byte, inputScript)}},
			TxOut: []*wire.TxOut{{PkScript: make([]byte, 4-inputScript)}},
		}
		var raw bytes.Buffer
		if err := tx.Serialize(&raw); err != nil {
			t.Fatal(err)
		}
		tree, err := Verify(&wire.MsgMerkleBlock{
			Header: wire.BlockHeader{MerkleRoot: tx.TxHash()}, Transactions: 2, Flags: []byte{0b101},
			Hashes: []*chainhash.Hash{(*chainhash.Hash)(raw.Bytes()[:32]), (*chainhash.Hash)(raw.Bytes()[32:])},
		})
		if err != nil || !tree.Doubtful {
			t.Errorf("input script of %d bytes: %+v, %v", inputScript, tree, err)
		}
	}
}

// FuzzVerify gives every input the root that it leads to, so that the fuzzer gets
// past that check. Whatever passes must yield proofs that pass too.
func FuzzVerify(f *testing.F) {
	f.Add(encode(f, btcutilProof(testBlock(1), 0)))
	f.Add(encode(f, btcutilProof(testBlock(7))))
	f.Add(encode(f, btcutilProof(testBlock(13), 2, 3, 12)))
	f.Fuzz(func(t *testing.T, data []byte) {
		var msg wire.MsgMerkleBlock
		if msg.BtcDecode(bytes.NewReader(data), wire.ProtocolVersion, wire.BaseEncoding) != nil {
			return
		}
		if w := (walk{Tree: &Tree{count: msg.Transactions}, msg: &msg}); w.count > 0 && w.count <= maxTransactions {
			msg.Header.MerkleRoot, _ = w.visit(w.root())
		}
		tree, err := Verify(&msg)
		if err != nil {
			return
		}
		for _, m := range tree.Matches {
			proof, err := tree.Proof(m)
			var single wire.MsgMerkleBlock
			if err != nil || single.BtcDecode(bytes.NewReader(proof), wire.ProtocolVersion, wire.BaseEncoding) != nil {
				t.Fatalf("unreadable proof: %v", err)
			}
			if again, err := Verify(&single); err != nil || !slices.Equal(again.Matches, []Match{m}) {
				t.Fatalf("the proof of %v gives %+v, %v", m, again, err)
			}
		}
	})
}
