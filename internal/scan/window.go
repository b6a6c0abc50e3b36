package scan

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/wallet"
)

// windowSize is how far above the position blocks may be asked about.
const windowSize = 4000

// A source finds the transactions of a block that may be ours.
type source interface {
	mode() Mode

	// serves reports whether p can be asked.
	serves(p *peer) bool

	// request asks peers about the blocks of the window.
	request()

	// receive takes a message, and reports whether it answered a request.
	receive(p *peer, msg wire.Message, size int) bool

	// hearing tells how far the source has come with the window's first block.
	// It appends the peers whose word the result rests on.
	hearing(sl *slot, voters []*peer) (hearing, []*peer)

	// confirmed learns of a transaction proven to be in sl's block; awaiting, of
	// a record whose outpoints are to be watched from height on.
	confirmed(sl *slot, r *wallet.Record)
	awaiting(r *wallet.Record, height int32)

	// conclude is the last look at a block before the position moves past it.
	conclude(sl *slot)

	// release takes back the work of a peer that has gone, and reset forgets
	// the whole window.
	release(p *peer)
	reset()
}

// A hearing is how much a source has been told about a block.
type hearing int

const (
	open        hearing = iota // answers are missing that can be had
	shortHanded                // every peer at hand has answered, but they are too few
	complete
)

// A slot is a block of the window.
type slot struct {
	height int32
	hash   chainhash.Hash
	found  []*wallet.Record // what the ledger needs of it, as far as is known

	whole   *wholeBlock // nil unless the whole block is called for
	asks    [][]*ask    // BIP37 requests, for each filter of the wallet
	compact compactSlot
}

// slot returns the window's block at height, which must not pass windowEnd.
func (s *Scanner) slot(height int32) *slot {
	for next := s.scanned + 1 + int32(len(s.window)); next <= height; next++ {
		s.window = append(s.window, &slot{height: next, hash: s.chain.Hash(next)})
	}
	return s.window[height-s.scanned-1]
}

func (s *Scanner) windowEnd() int32 {
	if birthday, resolved := s.wallet.Birthday(); !resolved || birthday > s.chain.Height() {
		return s.scanned
	}
	return min(s.chain.Height(), s.scanned+windowSize)
}

func (s *Scanner) emptyWindow() {
	s.window = nil
	s.blocks.reset()
	for _, p := range s.peers {
		p.abandon(p.owed)
	}
	for _, src := range s.sources {
		src.reset()
	}
}

// advance moves the position past every covered block. It reports whether
// something came up that must be settled before it can go on.
func (s *Scanner) advance() (again bool) {
	for len(s.sources) > 0 && s.scanned < s.windowEnd() && s.err == nil {
		sl := s.slot(s.scanned + 1)
		voters, enough, ok := s.hear(sl)
		if !ok {
			break
		}
		s.regrouped = s.regrouped || !enough && !s.uses(s.wantedModes())
		if s.regrouped || !enough && s.abandonRecheck() {
			return true
		}
		if sl.whole != nil {
			s.applyWhole(sl)
		}
		s.noteNewScripts()
		for _, src := range s.heardBy {
			if !s.unsettled() {
				src.conclude(sl)
			}
		}
		if s.unsettled() {
			return true
		}
		if sl.whole == nil {
			s.state.Witnesses.note(voters, sl.height)
		}
		if !enough {
			s.noticeShortHanded(voters)
		}
		s.window[0] = nil
		s.window, s.scanned, s.progressAt = s.window[1:], sl.height, s.now
	}
	return false
}

// hear reports whether sl is covered, on whose word, and whether those are as
// many as were wanted.
func (s *Scanner) hear(sl *slot) (voters []*peer, enough, covered bool) {
	voters, enough, s.heardBy = s.voters[:0], true, s.heardBy[:0]
	for _, src := range s.sources {
		var h hearing
		if h, voters = src.hearing(sl, voters); h != open {
			enough, s.heardBy = enough && h == complete, append(s.heardBy, src)
		} else if s.cfg.Audit && src.mode() == Compact || s.anyPeer(func(p *peer) bool { return src.serves(p) && s.has(p, sl.height) }) {
			return nil, false, false
		}
	}
	if s.voters = voters; len(s.heardBy) == 0 {
		return nil, false, false
	}
	if sl.whole != nil { // it proves itself
		return voters, true, sl.whole.tree != nil
	}
	if len(s.sources) > 1 {
		enough = len(distinctAddrs(voters)) >= s.quorum()
	}
	return voters, enough, enough || s.mayGoShortHanded(voters)
}

// credit enters the transactions of a checked tree that the ledger needs.
// bodies[i] belongs to tree.Matches[i].
func (s *Scanner) credit(sl *slot, tree *filterload.Tree, bodies []*wire.MsgTx) {
	for i, m := range tree.Matches {
		r := s.wallet.Record(m.ID)
		if r == nil && !s.wallet.Needs(bodies[i], sl.height) {
			continue
		}
		if r == nil || r.Block == nil {
			if r = s.confirm(sl, tree, m, bodies[i]); r == nil {
				return
			}
		}
		if !slices.Contains(sl.found, r) {
			sl.found = append(sl.found, r)
			for _, src := range s.sources {
				src.confirmed(sl, r)
			}
		}
	}
}

func (s *Scanner) confirm(sl *slot, tree *filterload.Tree, m filterload.Match, tx *wire.MsgTx) *wallet.Record {
	proof, err := tree.Proof(m)
	if err != nil {
		s.fail(err)
		return nil
	}
	header := s.chain.Header(sl.height)
	r, err := s.wallet.Confirm(tx, wallet.Placement{
		Hash: sl.hash, Height: sl.height, Time: header.Timestamp.Unix(), Index: m.Index, Proof: proof,
	})
	s.fail(err)
	if sl.height <= s.scanned { // a late answer, with what the others left out
		s.rewind(sl.height - 1)
	}
	s.recheck = nil // the earlier scan missed this, so it cannot be fallen back on
	return r
}

// unawaitForgotten takes the outpoints of forgotten records out of the filters.
// One left in would not count as new if it came back.
func (s *Scanner) unawaitForgotten() {
	b, _ := s.source(Bloom).(*bloomSource)
	_, ended := s.wallet.AwaitChanges()
	for _, op := range ended {
		if b != nil && b.set != nil && !s.wallet.Awaits(op) {
			b.set.Remove(op)
		}
	}
}

// await has every source watch the outpoints of records from height on.
func (s *Scanner) await(records []*wallet.Record, height int32) {
	for _, r := range records {
		for _, src := range s.sources {
			src.awaiting(r, height)
		}
	}
}
