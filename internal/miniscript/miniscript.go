// Package miniscript parses, type-checks and encodes miniscript (BIP379), and builds
// witnesses from signatures. It knows keys only by their position in the expression.
package miniscript

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/txscript/v2"
)

// A Context is where a script runs. The rules differ a little between the two.
type Context uint8

// The contexts.
const (
	Segwit    Context = iota // inside wsh()
	Tapscript                // a leaf of tr()
)

const hash160Size = 20

// Nodes relay no spend beyond these limits.
const (
	maxSegwitBytes = 3600
	maxSegwitItems = 100

	// What a standard transaction has left after the largest witness and control block.
	maxTapscriptBytes = 329_482
)

// A Script is a well-typed expression, compiled except for its keys. It never
// changes, so it is safe for concurrent use.
type Script struct {
	template
	context Context
	root    *node
}

// A node is one fragment or wrapper. Shorthands are spelled out.
type node struct {
	name   string // a wrapper's ends in a colon
	number int64  // a threshold or a timelock
	hash   []byte
	keys   []int // their positions in the expression
	subs   []*node

	typing
	sat, dsat cost // of satisfying and of dissatisfying it
}

// Check returns an error if coins sent to the script might not be spendable in
// the ways that it reads, or by its keys alone. It cannot see repeated keys.
func (s *Script) Check() error {
	switch root := s.root; {
	case !root.sat.possible:
		return errors.New("the miniscript can never be satisfied")
	case !root.has(nonMalleable):
		return errors.New("the miniscript is malleable: others could change how a transaction spends it")
	case !root.has(signed):
		return errors.New("the miniscript can be spent without a signature")
	case root.mixesLocks:
		return errors.New("the miniscript mixes timelocks in blocks and in seconds on one path, " +
			"which no transaction can meet")
	case s.context == Tapscript && s.peakStack() > txscript.MaxStackSize:
		return overLimit(s.peakStack(), "stack items", txscript.MaxStackSize)
	case s.context == Segwit && s.operations() > txscript.MaxOpsPerScript:
		return overLimit(s.operations(), "operations", txscript.MaxOpsPerScript)
	case s.context == Segwit && s.witnessItems() > maxSegwitItems:
		return overLimit(s.witnessItems(), "witness items", maxSegwitItems)
	default:
		return nil
	}
}

func (s *Script) operations() int   { return s.opcodes + s.root.sat.multisigKeys }
func (s *Script) witnessItems() int { return s.root.sat.shrink + 1 }
func (s *Script) peakStack() int    { return s.root.sat.peak + 1 }

func overLimit(count int, what string, limit int) error {
	return fmt.Errorf("the miniscript needs %d %s, over the limit of %d", count, what, limit)
}
