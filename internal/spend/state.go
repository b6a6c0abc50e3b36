package spend

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/wallet"
)

// Headers are those of the best chain.
type Headers interface {
	Height() int32
	Header(height int32) wire.BlockHeader
}

// A State is the parts of a node that spending uses. It is good while the node's lock is held.
type State struct {
	Net    *chaincfg.Params
	Chain  Headers
	Ledger *ledger.Ledger
	Labels *label.Set
	Drafts *drafts.List
	Fees   fee.Estimate
	Now    time.Time
}

// A Wallet is one named wallet of a node. Without a name it is all of them, which
// serves for reading PSBTs. Its methods change nothing, and end when their context does.
type Wallet struct {
	Name string

	// Read calls f under the node's lock, perhaps more than once.
	Read func(f func(*State)) error

	Random *rand.Rand // only drafting needs it
}

func isLive(status wallet.Status) bool { return status == wallet.Confirmed || status == wallet.Pending }

func outputOf(tx *wire.MsgTx, index uint32) *wire.TxOut {
	if uint64(index) < uint64(len(tx.TxOut)) {
		return tx.TxOut[index]
	}
	return nil
}

// walletsOf returns the names of the wallets that watch any of the scripts, in order.
func (s *State) walletsOf(scripts ...[]byte) []string {
	var names []string
	for _, script := range scripts {
		for p := range s.Ledger.Places(script) {
			names = append(names, s.Ledger.List().Terms(p.Branch).Wallet)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// fundingWallets returns those whose coins tx spends.
func (s *State) fundingWallets(tx *wire.MsgTx) []string {
	var scripts [][]byte
	for _, in := range tx.TxIn {
		if script := s.Ledger.CoinScript(in.PreviousOutPoint); script != nil {
			scripts = append(scripts, script)
		}
	}
	return s.walletsOf(scripts...)
}

// Payers returns the wallets that could speed a transaction up: those whose coins it
// spends, or else those that it pays. It returns false if the transaction is unknown.
func (s *State) Payers(id chainhash.Hash) (names []string, known bool) {
	r := s.Ledger.Record(id)
	if r == nil {
		abandoned, known := s.CurrentDrafts().FindAbandoned(id)
		return []string{abandoned.Wallet}, known
	}
	if names := s.fundingWallets(r.Tx); len(names) > 0 {
		return names, true
	}
	var scripts [][]byte
	for _, out := range r.Tx.TxOut {
		scripts = append(scripts, out.PkScript)
	}
	return s.walletsOf(scripts...), true
}

// CurrentDrafts returns the drafts and abandoned transactions that could be mined now. Those
// that a block rules out stay stored, since a reorg can bring them back.
func (s *State) CurrentDrafts() drafts.List {
	isRuledOut := func(op wire.OutPoint) bool {
		_, spent := s.minedSpender(op)
		return spent || s.Ledger.Outcome(op.Hash).State == ledger.StateConflicted
	}
	return s.Drafts.Unexpired(s.Now).Filter(func(r drafts.Record) bool {
		isInLedger := s.Ledger.Status(r.TxID) != ""
		return !isInLedger && !slices.ContainsFunc(r.Inputs, isRuledOut)
	})
}

// minedSpender returns the confirmed transaction that spends op.
func (s *State) minedSpender(op wire.OutPoint) (id chainhash.Hash, found bool) {
	spenders := s.Ledger.Spenders(op)
	if len(spenders) == 0 || s.Ledger.Status(spenders[0]) != wallet.Confirmed {
		return id, false
	}
	return spenders[0], true
}

// Remember keeps a draft until it is sent or dropped.
func (s *State) Remember(d *Draft) { *s.Drafts = s.Drafts.Unexpired(s.Now).WithDraft(d.record) }

// medianTime returns that of the eleven blocks up to height, by which timelocks go (BIP113).
func (s *State) medianTime(height int32) time.Time {
	const blocks = 11
	var times []time.Time
	for h := max(height-blocks+1, 0); h <= height; h++ {
		times = append(times, s.Chain.Header(h).Timestamp)
	}
	slices.SortFunc(times, time.Time.Compare)
	return times[len(times)/2]
}
