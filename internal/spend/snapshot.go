package spend

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
)

const (
	// A confirmed payment is recent for a day's blocks. No more of the history is searched
	// for such than maxRecentEntries.
	recentBlocks     = 144
	maxRecentEntries = 2000

	// itemsPerRead bounds the scripts or transactions looked up while the lock is held once.
	itemsPerRead = 200
)

// A snapshot is a copy of what one operation needs of the node. It shares nothing
// that can change. The methods in this file fill it, and those in queries.go read it.
type snapshot struct {
	*Wallet
	net        *chaincfg.Params
	height     int32
	tipTime    time.Time
	medianTime time.Time
	now        time.Time
	fees       fee.Estimate
	spendable  *label.Set // the labels that say whether something is

	drafts    []drafts.Record // that are unsent
	abandoned []drafts.Record

	unconfirmed []*ledgerTx                   // all that may yet be mined, oldest first
	spenders    map[wire.OutPoint][]*ledgerTx // among those
	recent      []*ledgerTx                   // confirmed lately, and paid out of a wallet

	// These hold only what was asked for.
	txs           map[chainhash.Hash]*ledgerTx
	owners        map[string][]owner // by script, the best first
	minedSpenders map[wire.OutPoint]chainhash.Hash
	beyondGap     map[string]bool // by script

	policies map[*descriptor.Descriptor]string // those worked out so far
}

// A ledgerTx is a transaction, with what became of it.
type ledgerTx struct {
	*wire.MsgTx
	ledger.Outcome
	id         chainhash.Hash
	height     int32 // if it is confirmed
	local      bool  // it was broadcast here
	mayBeMined bool  // it is among the unconfirmed
}

// An owner is a watch that derives a script.
type owner struct {
	wallet     string
	descriptor *descriptor.Descriptor // nil if the script is watched as an address
	index      uint32
	change     bool
}

func (o owner) isRanged() bool { return o.descriptor != nil && o.descriptor.Ranged() }

// newSnapshot copies what every operation needs. more adds to its first read.
func (w *Wallet) newSnapshot(ctx context.Context, more func(*snapshot, *State)) (*snapshot, error) {
	var sn *snapshot
	var recent []chainhash.Hash
	err := w.Read(func(s *State) {
		height := s.Chain.Height()
		sn = &snapshot{
			Wallet:        w,
			net:           s.Net,
			height:        height,
			tipTime:       s.Chain.Header(height).Timestamp,
			medianTime:    s.medianTime(height),
			now:           s.Now,
			fees:          s.Fees,
			spendable:     s.Labels.WithSpendable(),
			spenders:      make(map[wire.OutPoint][]*ledgerTx),
			txs:           make(map[chainhash.Hash]*ledgerTx),
			owners:        make(map[string][]owner),
			minedSpenders: make(map[wire.OutPoint]chainhash.Hash),
			beyondGap:     make(map[string]bool),
			policies:      make(map[*descriptor.Descriptor]string),
		}
		sn.addUnconfirmed(s)
		recent = s.Ledger.View("", height).SpendsAfter(height-recentBlocks, maxRecentEntries)
		current := s.CurrentDrafts()
		sn.drafts = current.Unsent
		sn.abandoned = current.Abandoned
		if more != nil {
			more(sn, s)
		}
	})
	if err != nil {
		return nil, err
	}
	return sn, readEach(ctx, w, recent, sn.addRecent)
}

func (sn *snapshot) addUnconfirmed(s *State) {
	for _, r := range s.Ledger.Pending() {
		t := sn.addTx(s, r.ID)
		if t == nil {
			continue
		}
		t.mayBeMined = true
		sn.unconfirmed = append(sn.unconfirmed, t)
		for _, in := range t.TxIn {
			sn.spenders[in.PreviousOutPoint] = append(sn.spenders[in.PreviousOutPoint], t)
			sn.addSpent(s, in.PreviousOutPoint)
		}
		if sn.isOutgoing(t.MsgTx) {
			for _, out := range t.TxOut {
				sn.addOwners(s, out.PkScript)
			}
		}
	}
}

func (sn *snapshot) addRecent(s *State, id chainhash.Hash) {
	if t := sn.addTx(s, id); t != nil {
		sn.recent = append(sn.recent, t)
	}
}

// addTx returns nil if the ledger lacks the transaction.
func (sn *snapshot) addTx(s *State, id chainhash.Hash) *ledgerTx {
	if t := sn.txs[id]; t != nil {
		return t
	}
	r := s.Ledger.Record(id)
	if r == nil {
		return nil
	}
	t := &ledgerTx{MsgTx: r.Tx, Outcome: s.Ledger.Outcome(id), id: id, local: r.Local}
	if r.Block != nil {
		t.height = r.Block.Height
	}
	sn.txs[id] = t
	return t
}

// addSpent adds the transaction that made an output, and the output's owners.
func (sn *snapshot) addSpent(s *State, op wire.OutPoint) {
	sn.addTx(s, op.Hash)
	if out := sn.output(op); out != nil {
		sn.addOwners(s, out.PkScript)
	}
}

// addOwners ranks them: the snapshot's own wallet, then descriptors before single keys
// and addresses, and then the first watched.
func (sn *snapshot) addOwners(s *State, script []byte) {
	if sn.owners[string(script)] != nil {
		return
	}
	list := s.Ledger.List()
	places := slices.Collect(s.Ledger.Places(script))
	slices.SortFunc(places, func(a, b ledger.Place) int {
		return cmp.Or(
			trueFirst(list.Terms(a.Branch).Wallet == sn.Name, list.Terms(b.Branch).Wallet == sn.Name),
			trueFirst(list.Ranged(a.Branch), list.Ranged(b.Branch)),
			trueFirst(list.Keyed(a.Branch), list.Keyed(b.Branch)),
			cmp.Compare(a.Branch, b.Branch),
		)
	})
	for _, p := range places {
		watch := list.Terms(p.Branch)
		o := owner{wallet: watch.Wallet, index: p.Index, change: watch.Change}
		if list.Keyed(p.Branch) {
			o.descriptor = (*descriptor.Descriptor)(list.Descriptor(p.Branch))
		}
		sn.owners[string(script)] = append(sn.owners[string(script)], o)
	}
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// addInputsAndOutputs adds all that the ledger knows of those of tx, and the owners of
// further scripts. A large transaction takes several reads, so that others get their turn.
func (sn *snapshot) addInputsAndOutputs(ctx context.Context, tx *wire.MsgTx, scripts [][]byte) error {
	err := readEach(ctx, sn.Wallet, tx.TxIn, func(s *State, in *wire.TxIn) {
		sn.addSpent(s, in.PreviousOutPoint)
		if id, spent := s.minedSpender(in.PreviousOutPoint); spent {
			sn.minedSpenders[in.PreviousOutPoint] = id
			sn.addTx(s, id)
		}
	})
	if err != nil {
		return err
	}
	err = readEach(ctx, sn.Wallet, tx.TxOut, func(s *State, out *wire.TxOut) {
		sn.addOwners(s, out.PkScript)
		sn.beyondGap[string(out.PkScript)] = s.isBeyondGap(out.PkScript)
	})
	if err != nil {
		return err
	}
	return readEach(ctx, sn.Wallet, scripts, sn.addOwners)
}

func readEach[T any](ctx context.Context, w *Wallet, items []T, read func(*State, T)) error {
	for chunk := range slices.Chunk(items, itemsPerRead) {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := w.Read(func(s *State) {
			for _, item := range chunk {
				read(s, item)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// isBeyondGap reports whether a script is watched, but a payment to it would not count.
func (s *State) isBeyondGap(script []byte) bool {
	watched := false
	for p := range s.Ledger.Places(script) {
		if !s.Ledger.List().Ranged(p.Branch) || s.isWithinGap(p) {
			return false
		}
		watched = true
	}
	return watched
}

func (s *State) isWithinGap(p ledger.Place) bool {
	anyUnused := false
	for index := range s.Ledger.Unused(p.Branch) {
		if index >= p.Index {
			return true
		}
		anyUnused = true
	}
	return !anyUnused // then every index that counts is in use, and nothing tells where they end
}
