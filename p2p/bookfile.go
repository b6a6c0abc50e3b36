package p2p

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// A stored book is a version byte, the big-endian CRC-32 of the rest, and a
// storedBook in JSON.
const (
	bookVersion    = 1
	bookHeaderSize = 5
)

type storedBook struct {
	Net     wire.BitcoinNet  `json:"net"`
	Entries []entry          `json:"entries"`
	Bans    map[string]int64 `json:"bans"` // until, in Unix seconds
}

// save gives the same bytes for the same content.
func (b *book) save(now time.Time) []byte {
	stored := storedBook{Net: b.net, Bans: make(map[string]int64)}
	for _, e := range b.entries {
		stored.Entries = append(stored.Entries, *e)
	}
	slices.SortFunc(stored.Entries, func(x, y entry) int {
		return cmp.Or(cmp.Compare(x.Addr.host, y.Addr.host), cmp.Compare(x.Addr.port, y.Addr.port))
	})
	for key, until := range b.bans {
		if until.After(now) {
			stored.Bans[key] = until.Unix()
		}
	}
	body, _ := json.Marshal(stored) // strings and numbers cannot fail
	header := binary.BigEndian.AppendUint32([]byte{bookVersion}, crc32.ChecksumIEEE(body))
	return append(header, body...)
}

// load fills an empty book, and leaves it empty on an error.
func (b *book) load(data []byte, now time.Time) error {
	switch {
	case len(data) == 0:
		return nil
	case data[0] != bookVersion:
		return fmt.Errorf("it has format %d, and this version reads format %d", data[0], bookVersion)
	case len(data) < bookHeaderSize || binary.BigEndian.Uint32(data[1:]) != crc32.ChecksumIEEE(data[bookHeaderSize:]):
		return errors.New("it is damaged")
	}
	var stored storedBook
	if err := json.Unmarshal(data[bookHeaderSize:], &stored); err != nil {
		return fmt.Errorf("it is damaged: %w", err)
	}
	if stored.Net != b.net {
		return errors.New("it belongs to another network")
	}
	for _, e := range stored.Entries {
		fresh := e.age(now) < forgetAfter
		if fresh && e.Addr.port != 0 && b.entries[e.Addr] == nil && len(b.entries) < maxEntries {
			b.insert(&e)
		}
	}
	for key, until := range stored.Bans {
		b.bans.extend(key, time.Unix(until, 0))
	}
	return nil
}
