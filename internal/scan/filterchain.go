package scan

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// filterChain is what is kept of the filter headers (BIP157) that blocks were
// scanned by. Each header commits to all filters below it, so a few marks let
// any later peer contradict the whole scan, and show how far back to go.
type filterChain struct {
	From    int32  `json:"from"`    // the lowest block scanned by filter; 0 if none
	Highest int32  `json:"highest"` // no filter above it has been kept
	Marks   []mark `json:"marks,omitempty"`
}

type mark struct {
	Height int32          `json:"height"`
	Header chainhash.Hash `json:"header"`
}

// note adds the newest mark. Older ones thin out: one stays for each power of 16.
func (fc *filterChain) note(m mark) {
	if fc.From == 0 {
		fc.From = m.Height
	}
	fc.Marks = append(slices.DeleteFunc(fc.Marks, func(old mark) bool {
		step := int32(1)
		for old.Height%(16*step) == 0 && step < 1<<20 {
			step *= 16
		}
		return old.Height+step <= m.Height
	}), m)
}

func (fc *filterChain) forgetAbove(height int32) {
	fc.Marks = slices.DeleteFunc(fc.Marks, func(m mark) bool { return m.Height > height })
	if fc.From > height {
		fc.From = 0
	}
}

func filterHeader(filterHash, previous chainhash.Hash) chainhash.Hash {
	var pair [2 * chainhash.HashSize]byte
	copy(pair[:], filterHash[:])
	copy(pair[chainhash.HashSize:], previous[:])
	return chainhash.DoubleHashH(pair[:])
}

// A comparison is a peer's opinion of our newest mark.
type comparison struct {
	mark   mark
	asked  bool
	done   bool
	agrees bool
}

// compare asks a peer that has just come for its header at our newest mark. It
// reports whether the peer has had its say.
func (c *compactSource) compare(p *peer, l *filterLink) bool {
	marks := c.state.FilterChain.Marks
	switch cmp := &l.comparison; {
	case cmp.done || cmp.asked:
	case len(marks) == 0 || !c.has(p, marks[len(marks)-1].Height):
		cmp.done, cmp.agrees = true, true
	default:
		cmp.mark, cmp.asked = marks[len(marks)-1], true
		c.expect(p, 1)
		p.send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(cmp.mark.Height), new(c.chain.Hash(cmp.mark.Height))))
	}
	return l.comparison.done
}

func (c *compactSource) onComparison(p *peer, l *filterLink, msg *wire.MsgCFHeaders) bool {
	cmp := &l.comparison
	if !cmp.asked || cmp.done || len(msg.FilterHashes) != 1 || msg.StopHash != c.chain.Hash(cmp.mark.Height) {
		return false
	}
	p.owed--
	cmp.done, cmp.agrees = true, filterHeader(*msg.FilterHashes[0], msg.PrevFilterHeader) == cmp.mark.Header
	return true
}

// comparing reports whether a peer has yet to give its opinion.
func (c *compactSource) comparing() bool {
	return c.anyPeer(func(p *peer) bool {
		return c.serves(p) && isReady(p) && (c.links[p] == nil || !c.links[p].comparison.done)
	})
}

// reviewMarks goes back one mark if a peer contradicts the newest and fewer than
// two confirm it. Scanning forward from where all agree then meets the dispute.
func (c *compactSource) reviewMarks() {
	if c.comparing() {
		return
	}
	var dissenter *peer
	agreeing := 0
	for _, p := range c.peers {
		if l := c.links[p]; l != nil && l.comparison.done && !l.comparison.agrees {
			dissenter = p
		} else if l != nil && l.comparison.done {
			agreeing++
		}
	}
	if dissenter == nil {
		return
	}
	if agreeing >= 2 {
		c.dismiss(dissenter, "its filter headers contradict ours and those of two other peers")
		return
	}
	fc, disputed := &c.state.FilterChain, c.links[dissenter].comparison.mark.Height
	back := fc.From - 1
	for _, m := range fc.Marks {
		if m.Height < disputed {
			back = m.Height
		}
	}
	c.notice(fmt.Sprintf("peer %s contradicts the stored filter headers: scanning again from where they agree", dissenter.Addr))
	c.rewind(back)
	for _, l := range c.links {
		l.comparison = comparison{}
	}
}
