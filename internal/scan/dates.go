package scan

import (
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

// dates turns birthdays that are dates into heights.
type dates struct {
	chain  *chain.Chain
	ledger *ledger.Ledger
	peers  *peers.Set // for its clock
}

// earliestMoment allows for midnight UTC standing for a calendar day, which begins
// up to 14 hours sooner elsewhere.
func earliestMoment(t time.Time) time.Time {
	if t.Equal(t.Truncate(24 * time.Hour)) {
		return t.Add(-14 * time.Hour)
	}
	return t
}

// heightAt returns a safe first block for a wallet born at t, unless older headers are
// needed to tell.
func (d *dates) heightAt(t time.Time) (height int32, known bool) {
	height = d.chain.HeightAt(earliestMoment(t))
	if height < d.chain.Base() {
		return wallet.Unresolved, false
	}
	return height, true
}

// place returns the height to store for a birthday, or [wallet.Unresolved]. A birthday
// never rises, so a chain that has yet to reach the date must not decide it.
func (d *dates) place(t time.Time) int32 {
	if d.afterTip(t) {
		return wallet.Unresolved
	}
	height, _ := d.heightAt(t)
	return height
}

// afterTip reports whether the chain is out of date, and all its blocks are from before t.
func (d *dates) afterTip(t time.Time) bool {
	const margin = 4 * time.Hour // a block's time may be two hours off either way
	tipTime := d.chain.Header(d.chain.Height()).Timestamp
	return tipTime.Add(margin).Before(earliestMoment(t)) && d.chain.Stale(d.peers.Now())
}

// anyPending reports whether a date without a height may concern blocks that we have.
func (d *dates) anyPending() bool {
	if _, placed := d.ledger.Birthday(); placed {
		return false
	}
	return !d.afterTip(d.ledger.List().EarliestUnplaced())
}

// awaitsHeight reports whether g cannot be searched until a date has its height.
func (d *dates) awaitsHeight(g *groups.Group) bool { return g.Undated && d.anyPending() }

// mayMoveBack reports whether a wallet has a date that may yet prove to be earlier
// than the height given with it.
func (d *dates) mayMoveBack(name string) bool {
	if !d.anyPending() {
		return false
	}
	for i := range d.ledger.Len() {
		if terms := d.ledger.List().Terms(i); terms.Unplaced && terms.Wallet == name {
			return true
		}
	}
	return false
}

// backdateTo moves later birthdays back to height.
func (d *dates) backdateTo(height int32) error {
	if err := d.ledger.Resolve(d.place); err != nil {
		return err
	}
	if _, placed := d.ledger.Birthday(); !placed {
		return d.ledger.MergeBirthday(height, 0, d.place)
	}
	return d.ledger.Backdate(height)
}

// headersNeeded says how far back the headers must go: to the birthdays, and to the Unix
// time since unless that is 0. With nothing watched, headers are all that a sync is for.
func (d *dates) headersNeeded(since int64) chain.Need {
	if d.chain.Base() == 0 || d.ledger.Len() == 0 {
		return chain.Need{}
	}
	birthday, _ := d.ledger.Birthday()
	need := chain.Need{Height: birthday}
	if date := d.ledger.List().EarliestUnplaced(); !date.IsZero() {
		need.Time = earliestMoment(date)
	}
	if since != 0 {
		need = need.And(chain.Need{Height: birthday, Time: time.Unix(since, 0)})
	}
	return need
}
