package simnet

import (
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// offersBloom reports whether BIP37 is on, and hangs up if not.
func (s *Session) offersBloom(command string) bool {
	if !s.services.HasFlag(wire.SFNodeBloom) {
		s.hangUp("%s to a peer without BIP37", command)
	}
	return !s.closed
}

func (s *Session) onFilterLoad(msg *wire.MsgFilterLoad) {
	s.config.Record.Filters = append(s.config.Record.Filters, cloneFilter(msg))
	if !s.offersBloom(wire.CmdFilterLoad) {
		return
	}
	if len(msg.Filter) > wire.MaxFilterLoadFilterSize || msg.HashFuncs > wire.MaxFilterLoadHashFuncs {
		s.hangUp("a filter of %d bytes and %d hashes, over BIP37's limits", len(msg.Filter), msg.HashFuncs)
		return
	}
	empty := len(msg.Filter) == 0 || msg.HashFuncs == 0
	if empty {
		s.breach("a filter of zero bytes or zero hashes")
	}
	s.filter = bloom.LoadFilter(cloneFilter(msg))
	s.matchesAll = empty && s.config.Imitates == Core
	s.wantsTxs = true
}

func cloneFilter(msg *wire.MsgFilterLoad) *wire.MsgFilterLoad {
	return wire.NewMsgFilterLoad(slices.Clone(msg.Filter), msg.HashFuncs, msg.Tweak, msg.Flags)
}

func (s *Session) onFilterAdd(msg *wire.MsgFilterAdd) {
	switch {
	case !s.offersBloom(wire.CmdFilterAdd):
	case s.filter == nil:
		s.hangUp("filteradd with no filter loaded")
	case len(msg.Data) > wire.MaxFilterAddDataSize:
		s.hangUp("a filteradd of %d bytes", len(msg.Data))
	default:
		s.filter.Add(msg.Data)
	}
}

func (s *Session) onFilterClear() {
	if !s.offersBloom(wire.CmdFilterClear) {
		return
	}
	if s.filter == nil {
		s.offend(Btcd, "filterclear with no filter loaded")
	}
	s.filter = nil
	s.wantsTxs = s.wantsTxs || s.config.Imitates == Core
}

// reportsMatch applies the filter to tx, updating it as BIP37 says, and
// reports whether the peer admits to a match.
func (s *Session) reportsMatch(tx *btcutil.Tx) bool {
	if !s.matches(tx) {
		return false
	}
	s.matched++
	faults := &s.config.Faults
	switch {
	case faults.OmitAll:
		return false
	case faults.OmitSome && s.matched%2 == 1:
		return false
	case faults.OmitSpends && s.spendsMatch(tx):
		return false
	}
	return true
}

func (s *Session) matches(tx *btcutil.Tx) bool {
	switch {
	case s.filter == nil || s.matchesAll:
		return true
	case s.config.Imitates == Btcd:
		return s.filter.MatchTxAndUpdate(tx)
	}
	// Core differs from btcutil only in which pushes it tests.
	matched := s.filter.Matches(tx.Hash()[:])
	for i, out := range tx.MsgTx().TxOut {
		if s.corePushMatches(out.PkScript) {
			matched = true
			if updatesOn(s.filter.MsgFilterLoad().Flags, out.PkScript) {
				s.filter.AddOutPoint(wire.NewOutPoint(tx.Hash(), uint32(i)))
			}
		}
	}
	inputMatches := func(in *wire.TxIn) bool { return s.corePushMatches(in.SignatureScript) }
	return matched || s.spendsMatch(tx) || slices.ContainsFunc(tx.MsgTx().TxIn, inputMatches)
}

func (s *Session) spendsMatch(tx *btcutil.Tx) bool {
	matches := func(in *wire.TxIn) bool { return s.filter.MatchesOutPoint(&in.PreviousOutPoint) }
	return s.filter != nil && slices.ContainsFunc(tx.MsgTx().TxIn, matches)
}

// corePushMatches tests a script's non-empty pushes up to its first error.
func (s *Session) corePushMatches(script []byte) bool {
	ops := txscript.MakeScriptTokenizer(0, script)
	for ops.Next() {
		if len(ops.Data()) > 0 && s.filter.Matches(ops.Data()) {
			return true
		}
	}
	return false
}

func updatesOn(flags wire.BloomUpdateType, script []byte) bool {
	if flags == wire.BloomUpdateP2PubkeyOnly {
		class := txscript.GetScriptClass(script)
		return class == txscript.PubKeyTy || class == txscript.MultiSigTy
	}
	return flags == wire.BloomUpdateAll
}
