package ledger

import "encoding/binary"

// A record's memo holds what the ledger stores beside the transaction. Each store
// format added fields at the end, and a confirmed transaction has only the first.
//
//	format 2   8 bytes   the fingerprint of the last update
//	           8 bytes   relayFacts.promotedAt
//	           1 byte    relayFacts.verdict
//	format 3   8 bytes   relayFacts.heldAt
//	           1 byte    flags
//	           the rest  relayFacts.refusal
const (
	memoPromotedAt = 8
	memoVerdict    = 16
	memoHeldAt     = 17
	memoFlags      = 25
	memoRefusal    = 26

	flagHeldInRun = 1 << 0
	flagExpired   = 1 << 1
	flagWithdrawn = 1 << 2
)

func (t *tx) memo() string {
	memo := binary.BigEndian.AppendUint64(make([]byte, 0, memoRefusal), t.reported)
	if t.unmined == nil {
		return string(memo)
	}
	facts := &t.unmined.relay
	var flags byte
	if facts.heldInRun {
		flags |= flagHeldInRun
	}
	if facts.expired {
		flags |= flagExpired
	}
	if facts.withdrawn {
		flags |= flagWithdrawn
	}
	memo = binary.BigEndian.AppendUint64(memo, uint64(facts.promotedAt))
	memo = append(memo, byte(facts.verdict))
	memo = binary.BigEndian.AppendUint64(memo, uint64(facts.heldAt))
	memo = append(memo, flags)
	return string(memo) + facts.refusal
}

// readMemo restores what the memo of t's stored record holds.
func (t *tx) readMemo() {
	memo := []byte(t.record.Memo)
	if len(memo) >= memoPromotedAt {
		t.reported = binary.BigEndian.Uint64(memo)
	}
	if t.unmined == nil {
		return
	}
	facts := &t.unmined.relay
	if len(memo) >= memoHeldAt {
		facts.promotedAt = int64(binary.BigEndian.Uint64(memo[memoPromotedAt:]))
		facts.verdict = verdict(memo[memoVerdict])
	}
	if len(memo) >= memoRefusal {
		facts.heldAt = int64(binary.BigEndian.Uint64(memo[memoHeldAt:]))
		facts.heldInRun = memo[memoFlags]&flagHeldInRun != 0
		facts.expired = memo[memoFlags]&flagExpired != 0
		facts.withdrawn = memo[memoFlags]&flagWithdrawn != 0
		facts.refusal = string(memo[memoRefusal:])
		return
	}
	// Earlier formats did not record that a peer held a transaction. One that came
	// from a peer counted then, and goes on counting until peers are asked.
	if !t.local {
		facts.heldAt = t.record.Seen
		if facts.verdict == noVerdict {
			facts.verdict = held
		}
	}
}
