package miniscript

import (
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

// translations is BIP379's table of that name. X, Y and Z are subexpressions.
var translations = map[string]string{
	"0":         "0",
	"1":         "1",
	"pk_k":      "<key>",
	"pk_h":      "DUP HASH160 <keyhash> EQUALVERIFY",
	"older":     "<number> CHECKSEQUENCEVERIFY",
	"after":     "<number> CHECKLOCKTIMEVERIFY",
	"sha256":    "SIZE <32> EQUALVERIFY SHA256 <hash> EQUAL",
	"hash256":   "SIZE <32> EQUALVERIFY HASH256 <hash> EQUAL",
	"ripemd160": "SIZE <32> EQUALVERIFY RIPEMD160 <hash> EQUAL",
	"hash160":   "SIZE <32> EQUALVERIFY HASH160 <hash> EQUAL",
	"andor":     "X NOTIF Z ELSE Y ENDIF",
	"and_v":     "X Y",
	"and_b":     "X Y BOOLAND",
	"or_b":      "X Y BOOLOR",
	"or_c":      "X NOTIF Y ENDIF",
	"or_d":      "X IFDUP NOTIF Y ENDIF",
	"or_i":      "IF X ELSE Y ENDIF",
	"thresh":    "X <added> <number> EQUAL",
	"multi":     "<number> <keys> CHECKMULTISIG",
	"multi_a":   "<key> CHECKSIG <checked> <number> NUMEQUAL",
	"a:":        "TOALTSTACK X FROMALTSTACK",
	"s:":        "SWAP X",
	"c:":        "X CHECKSIG",
	"d:":        "DUP IF X ENDIF",
	"v:":        "X <verify>",
	"j:":        "SIZE 0NOTEQUAL IF X ENDIF",
	"n:":        "X 0NOTEQUAL",
}

var verifyForms = map[byte]byte{
	txscript.OP_EQUAL:         txscript.OP_EQUALVERIFY,
	txscript.OP_NUMEQUAL:      txscript.OP_NUMEQUALVERIFY,
	txscript.OP_CHECKSIG:      txscript.OP_CHECKSIGVERIFY,
	txscript.OP_CHECKMULTISIG: txscript.OP_CHECKMULTISIGVERIFY,
}

// A template is a script with room left for its keys.
type template struct {
	code    []byte
	slots   []slot // in the script's order
	opcodes int    // other than pushes
}

type slot struct {
	key    int // its position in the expression, which andor() does not keep
	offset int
	hashed bool
}

// Encode returns the script. The keys are those of the expression in its order,
// of 33 bytes for [Segwit] and 32 for [Tapscript].
func (s *Script) Encode(keys [][]byte) []byte {
	script := slices.Clone(s.code)
	for _, slot := range s.slots {
		data := keys[slot.key]
		if slot.hashed {
			data = address.Hash160(data)
		}
		copy(script[slot.offset:], data)
	}
	return script
}

func (t *template) compile(n *node, context Context) {
	keySize := 33
	if context == Tapscript {
		keySize = 32
	}
	for step := range strings.FieldsSeq(translations[n.name]) {
		switch step {
		case "X", "Y", "Z":
			t.compile(n.subs[step[0]-'X'], context)
		case "<added>":
			for _, sub := range n.subs[1:] {
				t.compile(sub, context)
				t.opcode(txscript.OP_ADD)
			}
		case "<key>":
			t.slot(n.keys[0], keySize)
		case "<keyhash>":
			t.slot(n.keys[0], hash160Size)
		case "<keys>":
			for _, key := range n.keys {
				t.slot(key, keySize)
			}
			t.number(int64(len(n.keys)))
		case "<checked>":
			for _, key := range n.keys[1:] {
				t.slot(key, keySize)
				t.opcode(txscript.OP_CHECKSIGADD)
			}
		case "<number>":
			t.number(n.number)
		case "<32>":
			t.number(32)
		case "<hash>":
			t.push(n.hash)
		case "<verify>":
			// An expression of type B ends with an opcode, never with data.
			if merged, ok := verifyForms[t.code[len(t.code)-1]]; ok {
				t.code[len(t.code)-1] = merged
			} else {
				t.opcode(txscript.OP_VERIFY)
			}
		default:
			t.opcode(txscript.OpcodeByName["OP_"+step])
		}
	}
}

func (t *template) opcode(op byte) {
	t.code = append(t.code, op)
	if op > txscript.OP_16 {
		t.opcodes++
	}
}

func (t *template) push(data []byte) {
	t.code = append(t.code, byte(len(data)))
	t.code = append(t.code, data...)
}

func (t *template) slot(key, size int) {
	t.slots = append(t.slots, slot{key: key, offset: len(t.code) + 1, hashed: size == hash160Size})
	t.push(make([]byte, size))
}

func (t *template) number(n int64) {
	script, _ := txscript.NewScriptBuilder().AddInt64(n).Script() // fails only for scripts too long
	t.code = append(t.code, script...)
}
