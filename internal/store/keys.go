package store

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// entries maps database keys to values.
type entries map[string][]byte

// size returns roughly how many bytes e takes in a LevelDB batch.
func (e entries) size() int {
	total := 0
	for key, value := range e {
		total += len(key) + len(value) + 8
	}
	return total
}

// removeKinds deletes the entries whose kind matches.
func (e entries) removeKinds(matches func(kind byte) bool) {
	for key := range e {
		if matches(key[0]) {
			delete(e, key)
		}
	}
}

// A key's first byte is its kind. Pages sort first and events last: both only
// grow upwards, so compacting the busy keys between them leaves most alone.
const (
	kindPage        = 'a' // index: a page of headers
	kindClosed      = 'c' // the state at the last clean close, alone of its kind
	kindLabelTally  = 'd' // what is known of the labels without reading them, alone of its kind
	kindHead        = 'h' // the head, alone of its kind
	kindPageSum     = 'i' // index: the page's checksum
	kindNote        = 'n' // name: the caller's blob
	kindDerivedItem = 'o' // collection and key: an item that can be built again
	kindRecord      = 'r' // transaction ID: a record
	kindSummary     = 's' // the caller's summary of the ledger, alone of its kind
	kindLabel       = 't' // hash of type and reference: a label
	kindLocal       = 'u' // transaction ID: an unconfirmed record that we broadcast
	kindUserItem    = 'v' // collection and key: an item that the user gave
	kindWatch       = 'w' // hash of wallet and descriptor: a watch
	kindEvent       = 'x' // number: an event

	closedKey     = string(kindClosed)
	labelTallyKey = string(kindLabelTally)
	headKey       = string(kindHead)
	summaryKey    = string(kindSummary)

	// scriptsPrefix begins the keys of the notes that hold derived scripts.
	scriptsPrefix = string(kindNote) + "scripts/"
)

// isUserKind reports whether a kind is user data, and so has a second copy.
func isUserKind(kind byte) bool { return kind >= kindLabel && kind <= kindWatch }

// A keyRange is the keys from start up to, but not including, limit.
type keyRange struct{ start, limit string }

// kinds returns the keys of the kinds from first to last.
func kinds(first, last byte) keyRange {
	return keyRange{start: string(first), limit: string(last + 1)}
}

var userKeys = kinds(kindLabel, kindWatch)

func noteKey(name string) string { return string(kindNote) + name }

func transactionKey(kind byte, id chainhash.Hash) string { return string(kind) + string(id[:]) }

// recordKey makes r user data if no block holds it but we sent it.
func recordKey(r *wallet.Record) string {
	if r.Local && r.Block == nil {
		return transactionKey(kindLocal, r.ID)
	}
	return transactionKey(kindRecord, r.ID)
}

func numberedKey[N int32 | uint64](kind byte, number N) string {
	return string(binary.BigEndian.AppendUint64([]byte{kind}, uint64(number)))
}

// keyNumber reverses numberedKey.
func keyNumber(key []byte) (uint64, bool) {
	if len(key) != 9 {
		return 0, false
	}
	return binary.BigEndian.Uint64(key[1:]), true
}

// A nameHash stands for the two names, however long, of a watch or a label.
type nameHash [16]byte

func hashNames(first, second string) nameHash {
	names := appendField(make([]byte, 0, 256), first)
	sum := sha256.Sum256(append(names, second...))
	return nameHash(sum[:])
}

func (h nameHash) key(kind byte) string { return string(kind) + string(h[:]) }

func watchKey(w *wallet.Watch) string { return hashNames(w.Wallet, w.Descriptor).key(kindWatch) }

func labelKey(l *wallet.Label) string { return hashNames(l.Type, l.Ref).key(kindLabel) }
