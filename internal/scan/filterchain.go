package scan

import (
	"fmt"
	"slices"
	"time"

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

// note adds the newest mark. Older ones thin out: two stay for each power of two.
func (fc *filterChain) note(m mark) {
	if fc.From == 0 {
		fc.From = m.Height
	}
	fc.Marks = append(slices.DeleteFunc(fc.Marks, func(old mark) bool {
		return (m.Height-old.Height)/4 >= old.Height&-old.Height
	}), m)
}

// anchor returns the highest position, up to height, below which no block was
// scanned by a filter that the remaining marks do not commit to.
func (fc *filterChain) anchor(height int32) int32 {
	if len(fc.Marks) == 0 || fc.Marks[len(fc.Marks)-1].Height <= height {
		return height
	}
	anchor := min(fc.From-1, height)
	for _, m := range fc.Marks {
		if m.Height <= height {
			anchor = m.Height
		}
	}
	return max(anchor, 0)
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

// A comparison is a peer's opinion of one of our marks.
type comparison struct {
	mark    mark
	asked   bool
	done    bool
	opinion opinion
}

type opinion int

const (
	abstains opinion = iota // there is no mark, or the peer lacks its block
	agrees
	dissents
)

// compare asks a peer that has just come for its header at our newest mark. It
// reports whether the peer has had its say, and not against us.
func (c *compactSource) compare(p *peer, l *filterLink) bool {
	say := &l.comparison
	if !say.done && !say.asked {
		if marks := c.state.FilterChain.Marks; say.mark.Height == 0 && len(marks) > 0 {
			say.mark = marks[len(marks)-1]
		}
		say.asked = say.mark.Height > 0 && c.has(p, say.mark.Height)
		if say.done = !say.asked; say.asked {
			c.expect(p, 1)
			p.send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(say.mark.Height), new(c.chain.Hash(say.mark.Height))))
		}
	}
	return say.done && say.opinion != dissents
}

func (c *compactSource) onComparison(p *peer, l *filterLink, msg *wire.MsgCFHeaders) bool {
	say := &l.comparison
	if !say.asked || say.done || len(msg.FilterHashes) != 1 || msg.StopHash != c.chain.Hash(say.mark.Height) {
		return false
	}
	p.owed--
	l.weigh(say.mark, filterHeader(*msg.FilterHashes[0], msg.PrevFilterHeader))
	return true
}

// weigh takes a peer's filter header at a mark.
func (l *filterLink) weigh(m mark, header chainhash.Hash) {
	l.comparison = comparison{mark: m, done: true, opinion: dissents}
	if header == m.Header {
		l.comparison.opinion = agrees
	}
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
	i := slices.IndexFunc(c.peers, func(p *peer) bool { return c.links[p] != nil && c.links[p].comparison.opinion == dissents })
	if i < 0 {
		return
	}
	dissenter, disputed := c.peers[i], c.links[c.peers[i]].comparison.mark
	agreeing := 0
	for _, l := range c.links {
		if l.comparison.mark != disputed { // its opinion is of another mark
			l.comparison = comparison{mark: disputed}
		} else if l.comparison.opinion == agrees {
			agreeing++
		}
	}
	if c.comparing() {
		return
	}
	if agreeing >= 2 {
		c.dismiss(dissenter, "its filter headers contradict ours and those of two other peers")
		return
	}
	// One peer may have the whole chain scanned again twice an hour.
	cost, budget := c.scanned-c.state.FilterChain.anchor(min(disputed.Height-1, c.scanned)), 2*float64(c.chain.Height())
	if !c.address(dissenter.Addr).rollbacks.spend(c.now, float64(cost), budget, budget/time.Hour.Seconds()) {
		c.links[dissenter].comparison.opinion = abstains
		return
	}
	c.notice(fmt.Sprintf("peer %s contradicts the stored filter headers: scanning again from where they agree", dissenter.Addr))
	c.rewind(disputed.Height - 1)
	for _, l := range c.links {
		l.comparison = comparison{}
	}
}
