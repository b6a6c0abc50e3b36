package filterload

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
)

// A Mirror follows one peer's copy of a filter. It changes only by our own
// matching, never on the peer's word, so the peer's copy holds at least as much.
type Mirror struct {
	loaded  *bloom.BIP37 // as sent; never changed
	current *bloom.BIP37
	rate    float64 // of current; negative when it must be worked out again
	limit   float64
}

// wearLimit is the real rate at which a filter meant for target is reloaded.
func wearLimit(target float64) float64 { return min(4*target, (1+target)/2) }

// Add returns the message that adds op to the peer's copy. It shows the peer
// that outpoint in clear.
func (m *Mirror) Add(op wire.OutPoint) *wire.MsgFilterAdd {
	element := outpointElement(op)
	m.add(element)
	return wire.NewMsgFilterAdd(element)
}

func (m *Mirror) add(element []byte) {
	m.current.Add(element)
	m.rate = -1
}

// Match does with tx what the peer does under BLOOM_UPDATE_ALL, and reports
// whether it matches.
func (m *Mirror) Match(tx *wire.MsgTx, id chainhash.Hash) bool {
	matched := m.current.Contains(id[:])
	for i, out := range tx.TxOut {
		if matchesScript(m.current, out.PkScript) {
			matched = true
			m.add(outpointElement(wire.OutPoint{Hash: id, Index: uint32(i)}))
		}
	}
	for _, in := range tx.TxIn {
		matched = matched || m.current.Contains(outpointElement(in.PreviousOutPoint)) ||
			matchesScript(m.current, in.SignatureScript)
	}
	return matched
}

func matchesScript(f *bloom.BIP37, script []byte) bool {
	for data := range pushes(script) {
		if f.Contains(data) {
			return true
		}
	}
	return false
}

// LoadedScript reports whether the filter matched payments to script from the
// moment it was loaded. A yes binds the peer, whatever came after.
func (m *Mirror) LoadedScript(script []byte) bool { return matchesScript(m.loaded, script) }

// LoadedOutpoint is [Mirror.LoadedScript] for spends of op.
func (m *Mirror) LoadedOutpoint(op wire.OutPoint) bool {
	return m.loaded.Contains(outpointElement(op))
}

// Rate returns the false-positive rate that the peer's copy has now.
func (m *Mirror) Rate() float64 {
	if m.rate < 0 {
		m.rate = m.current.Rate()
	}
	return m.rate
}

// Density returns the share of the copy's bits that are set.
func (m *Mirror) Density() float64 { return m.current.Density() }

// Worn reports whether additions have spoilt the copy enough to reload it.
func (m *Mirror) Worn() bool { return m.Rate() > m.limit || m.current.Contains(nil) }
