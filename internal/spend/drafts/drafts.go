// Package drafts remembers the transactions of a wallet that are not in its ledger and
// could still be mined: those that were built and not sent, and those that were abandoned.
package drafts

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	maxRecords = 100 // of each kind

	draftLifetime     = 14 * 24 * time.Hour
	abandonedLifetime = 90 * 24 * time.Hour

	storedVersion = 1
)

// A Record is what is kept of a transaction.
type Record struct {
	// TxID is that of the unsigned transaction for a draft, and else the real one.
	TxID    chainhash.Hash
	Made    time.Time // or abandoned
	Wallet  string    `json:",omitempty"`
	Inputs  []wire.OutPoint
	Outputs []Output
	Fee     int64 // zero if unknown
	VSize   int   // zero if unknown

	Label    string          `json:",omitempty"`
	Replaces *chainhash.Hash `json:",omitempty"` // the transaction that it was made to replace
}

// An Output is a payment or change.
type Output struct {
	Script []byte
	Value  int64  // zero in the drafts that 0.2.0 stored
	Change bool   `json:",omitempty"`
	Label  string `json:",omitempty"`
}

// ID returns the short name by which the user knows a draft.
func (r Record) ID() string { return r.TxID.String()[:8] }

// Shares returns a coin that both r and the inputs spend.
func (r Record) Shares(inputs map[wire.OutPoint]bool) (wire.OutPoint, bool) {
	for _, op := range r.Inputs {
		if inputs[op] {
			return op, true
		}
	}
	return wire.OutPoint{}, false
}

// Payments returns the outputs that pay someone else.
func (r Record) Payments() []*wire.TxOut {
	var payments []*wire.TxOut
	for _, out := range r.Outputs {
		if !out.Change && out.Value > 0 {
			payments = append(payments, wire.NewTxOut(out.Value, out.Script))
		}
	}
	return payments
}

// WasSentHere reports whether an abandoned transaction was a broadcast of this node, from its own coins.
func (r Record) WasSentHere() bool { return r.VSize > 0 }

// A List has the records of both kinds, each oldest first. Its methods return a new
// list and leave the old one as it is, so a copy may be read without a lock.
type List struct {
	Unsent    []Record
	Abandoned []Record
}

// WithDraft adds an unsent draft.
func (l List) WithDraft(r Record) List {
	l.Unsent = with(l.Unsent, r)
	return l
}

// WithAbandoned adds a transaction that leaves the ledger.
func (l List) WithAbandoned(r Record) List {
	l.Abandoned = with(l.Abandoned, r)
	return l
}

// WithoutDraft drops an unsent draft.
func (l List) WithoutDraft(txid chainhash.Hash) List {
	l.Unsent = without(l.Unsent, func(r Record) bool { return r.TxID == txid })
	return l
}

// Unexpired drops the records that are too old.
func (l List) Unexpired(now time.Time) List {
	return List{
		Unsent:    without(l.Unsent, func(r Record) bool { return now.Sub(r.Made) > draftLifetime }),
		Abandoned: without(l.Abandoned, func(r Record) bool { return now.Sub(r.Made) > abandonedLifetime }),
	}
}

// Filter returns the records that keep accepts.
func (l List) Filter(keep func(Record) bool) List {
	drop := func(r Record) bool { return !keep(r) }
	return List{Unsent: without(l.Unsent, drop), Abandoned: without(l.Abandoned, drop)}
}

// FindDraft returns the unsent draft of an unsigned transaction.
func (l List) FindDraft(txid chainhash.Hash) (Record, bool) { return find(l.Unsent, txid) }

// FindAbandoned returns an abandoned transaction.
func (l List) FindAbandoned(txid chainhash.Hash) (Record, bool) { return find(l.Abandoned, txid) }

func find(records []Record, txid chainhash.Hash) (Record, bool) {
	i := slices.IndexFunc(records, func(r Record) bool { return r.TxID == txid })
	if i < 0 {
		return Record{}, false
	}
	return records[i], true
}

func with(records []Record, added Record) []Record {
	records = without(records, func(r Record) bool { return r.TxID == added.TxID })
	records = append(records, added)
	return records[max(len(records)-maxRecords, 0):]
}

func without(records []Record, drop func(Record) bool) []Record {
	return slices.DeleteFunc(slices.Clone(records), drop)
}

type storedList struct {
	Version   int
	Drafts    []storedDraft
	Abandoned []Record `json:",omitempty"`
}

type storedDraft struct {
	Record

	// 0.2.0 wrote these in place of TxID and Outputs.
	Paid   [][]byte `json:",omitempty"`
	Change []byte   `json:",omitempty"`
}

func (d storedDraft) record() Record {
	r := d.Record
	if r.TxID != (chainhash.Hash{}) {
		return r
	}
	r.TxID = chainhash.HashH(fmt.Append(nil, d.Made.UnixNano(), d.Inputs))
	for _, script := range d.Paid {
		r.Outputs = append(r.Outputs, Output{Script: script})
	}
	if d.Change != nil {
		r.Outputs = append(r.Outputs, Output{Script: d.Change, Change: true})
	}
	return r
}

// Decode reads what [List.Encode] wrote. Anything else gives an empty list, which
// costs only warnings and the labels of unsent drafts.
func Decode(data []byte) List {
	var stored storedList
	if json.Unmarshal(data, &stored) != nil || stored.Version != storedVersion {
		return List{}
	}
	l := List{Abandoned: stored.Abandoned}
	for _, d := range stored.Drafts {
		l.Unsent = append(l.Unsent, d.record())
	}
	return l
}

// Encode returns the list in the form in which it is stored.
func (l List) Encode() ([]byte, error) {
	stored := storedList{Version: storedVersion, Abandoned: l.Abandoned}
	for _, r := range l.Unsent {
		stored.Drafts = append(stored.Drafts, storedDraft{Record: r})
	}
	return json.Marshal(stored)
}
