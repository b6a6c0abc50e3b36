package events

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/store"
)

// These notes outlive a repair, after which events are repeated rather than missed.
const (
	settledNote   = store.Lasting + "confirmations"
	heldBackNotes = store.Lasting + "settling/" // and a transaction's id
)

// A settler decides when each transaction gets its [Settled] event: once it is deep
// enough, and [paid.Judge] agrees.
type settler struct {
	depth int32 // the confirmations that settle a transaction; 0 for no such events
	mark  int32 // the blocks up to this one were deep enough at the last step

	// heldBack are the transactions behind the mark that have not had the event yet.
	// One that an earlier process left is nil until it is looked up.
	heldBack map[chainhash.Hash]*ledger.Update
}

func loadSettler(notes map[string][]byte) *settler {
	s := &settler{heldBack: make(map[chainhash.Hash]*ledger.Update)}
	if note := notes[settledNote]; len(note) == 8 {
		s.depth = int32(binary.BigEndian.Uint32(note))
		s.mark = int32(binary.BigEndian.Uint32(note[4:]))
	}
	for name := range notes {
		if txid, ok := strings.CutPrefix(name, heldBackNotes); ok {
			s.heldBack[hashOf(txid)] = nil
		}
	}
	return s
}

func (s *settler) saveMark(notes map[string][]byte) {
	note := binary.BigEndian.AppendUint32(nil, uint32(s.depth))
	notes[settledNote] = binary.BigEndian.AppendUint32(note, uint32(s.mark))
}

// setDepth changes the depth. The first one passes over what is so deep already.
func (s *settler) setDepth(depth, tip int32, notes map[string][]byte) {
	if s.depth == 0 {
		s.mark = tip - depth + 1
	}
	s.depth = depth
	if depth > 0 {
		s.saveMark(notes)
		return
	}
	notes[settledNote] = nil
	for id := range s.heldBack {
		s.release(id, notes)
	}
}

// advance follows a change, and returns the transactions that are now settled, in the
// order of the chain.
func (s *settler) advance(l *ledger.Ledger, tip int32, change Change, notes map[string][]byte) []ledger.Update {
	if s.depth == 0 {
		return nil
	}
	candidates := s.moveMark(l, tip, change.Updates, notes)
	if change.Recheck {
		s.lookUpHeldBack(l, notes)
		for id, update := range s.heldBack {
			if _, changed := candidates[id]; !changed {
				candidates[id] = *update
			}
		}
	}

	var settled []ledger.Update
	view := l.View("", tip)
	terms := paid.Terms{Confirmations: s.depth}
	for id, update := range candidates {
		verdict := paid.Judge(terms, paid.OfTransaction(change.Scan, view, update.Entry))
		switch {
		case verdict.Paid:
			settled = append(settled, update)
			s.release(id, notes)
		case verdict.Deep.Meets(terms):
			s.holdBack(update, notes)
		default: // the mark will pass it again
			s.release(id, notes)
		}
	}
	slices.SortFunc(settled, func(a, b ledger.Update) int {
		return cmp.Or(cmp.Compare(a.Block.Height, b.Block.Height), cmp.Compare(a.Block.Index, b.Block.Index))
	})
	return settled
}

// moveMark moves the mark for a new tip, and returns the transactions that it passed
// and those among updates that are behind it.
func (s *settler) moveMark(
	l *ledger.Ledger, tip int32, updates []ledger.Update, notes map[string][]byte,
) map[chainhash.Hash]ledger.Update {
	mark := tip - s.depth + 1
	behind := make(map[chainhash.Hash]ledger.Update)
	for _, update := range updates {
		if update.Block != nil && update.Block.Height <= mark {
			behind[update.ID] = update
		} else {
			s.release(update.ID, notes)
		}
	}
	if mark > s.mark {
		for _, update := range l.Between(s.mark, mark) {
			behind[update.ID] = update
		}
	}
	if mark != s.mark {
		s.mark = mark
		s.saveMark(notes)
	}
	return behind
}

// lookUpHeldBack fills in the transactions that an earlier process held back, and
// forgets those that are no longer behind the mark.
func (s *settler) lookUpHeldBack(l *ledger.Ledger, notes map[string][]byte) {
	unknown := make(map[chainhash.Hash]bool)
	for id, update := range s.heldBack {
		if update == nil {
			unknown[id] = true
		}
	}
	if len(unknown) == 0 {
		return
	}
	for _, update := range l.Between(-1, s.mark) {
		if unknown[update.ID] {
			s.heldBack[update.ID] = &update
			delete(unknown, update.ID)
		}
	}
	for id := range unknown {
		s.release(id, notes)
	}
}

func (s *settler) holdBack(update ledger.Update, notes map[string][]byte) {
	if _, stored := s.heldBack[update.ID]; !stored {
		notes[heldBackNotes+update.ID.String()] = []byte{1}
	}
	s.heldBack[update.ID] = &update
}

func (s *settler) release(id chainhash.Hash, notes map[string][]byte) {
	if _, stored := s.heldBack[id]; stored {
		notes[heldBackNotes+id.String()] = nil
		delete(s.heldBack, id)
	}
}
