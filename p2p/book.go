package p2p

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	maxEntries = 4096
	// maxPerSource keeps one seed or network group from filling the book.
	maxPerSource = 256
	// staleAfter is the age at which an address no longer counts as promising.
	staleAfter  = 7 * 24 * time.Hour
	forgetAfter = 30 * 24 * time.Hour
	// hopeless is how many failures make an address free to replace.
	hopeless = 3

	// unsuitable is the rank of services that cover no wanted set.
	unsuitable = math.MaxInt
)

// entry is what we know of one address. Times are Unix seconds.
type entry struct {
	Addr     address          `json:"addr"`
	Services wire.ServiceFlag `json:"services,omitzero"`
	Unsure   bool             `json:"unsure,omitzero"` // nobody has told us its services
	Source   string           `json:"source,omitzero"` // who listed it; empty if only the user did
	Seen     int64            `json:"seen"`            // when it was first listed, or last answered
	Proven   bool             `json:"proven,omitzero"` // we have been connected, and did not drop it
	Failures int              `json:"failures,omitzero"`
	Stalled  int64            `json:"stalled,omitzero"` // when BIP324 last timed out

	// These follow from Addr and Source.
	key, group, banKey string
	dialable           bool // by discovery, in this run

	lastTry time.Time
}

func (e *entry) age(now time.Time) time.Duration { return now.Sub(time.Unix(e.Seen, 0)) }

func (e *entry) replaceable() bool { return !e.Proven || e.Failures >= hopeless }

// book holds addresses, pauses and bans. It is not safe for concurrent use.
type book struct {
	net       wire.BitcoinNet
	proxied   bool
	onionOnly bool
	wanted    []wire.ServiceFlag
	preferred []string // keys of entries
	random    *rand.Rand

	entries  map[address]*entry
	bySource map[string]int
	pauses   deadlines // by address; for this run only
	bans     deadlines // by ban key

	// unconfirmed counts the failed dials since we last heard from any peer.
	// They count against their addresses only once we know that we were online.
	unconfirmed map[*entry]int
}

func newBook(cfg *Config, random *rand.Rand) *book {
	return &book{
		net:         cfg.Net.Net,
		proxied:     cfg.Proxy != "",
		onionOnly:   cfg.OnionOnly,
		wanted:      slices.Clone(cfg.Services),
		random:      random,
		entries:     make(map[address]*entry),
		bySource:    make(map[string]int),
		pauses:      make(deadlines),
		bans:        make(deadlines),
		unconfirmed: make(map[*entry]int),
	}
}

// rank is the place of the best wanted set that services covers, or unsuitable.
func (b *book) rank(services wire.ServiceFlag) int {
	if len(b.wanted) == 0 {
		return 0
	}
	for i, want := range b.wanted {
		if services&want == want {
			return i
		}
	}
	return unsuitable
}

func (b *book) rankEntry(e *entry) int {
	if e.Unsure {
		return len(b.wanted)
	}
	return b.rank(e.Services)
}

// reachable reports whether discovery may dial addr. Strangers must not be able
// to point us at the local network, nor to lead regtest off this machine.
func (b *book) reachable(addr address) bool {
	ip, isIP := addr.ip()
	switch {
	case addr.isOnion():
		return b.proxied
	case !isIP || b.onionOnly:
		return false
	case b.net == chaincfg.RegressionNetParams.Net:
		return ip.IsLoopback()
	}
	return addr.isPublic()
}

func (b *book) usable(e *entry) bool { return e.dialable && b.rankEntry(e) != unsuitable }

func (b *book) count(match func(*entry) bool) int {
	n := 0
	for _, e := range b.entries {
		if b.usable(e) && match(e) {
			n++
		}
	}
	return n
}

func (b *book) hasUsable() bool { return b.count(func(*entry) bool { return true }) > 0 }

// hasUntried reports whether some address that we may dial has not failed yet.
func (b *book) hasUntried(now time.Time) bool {
	return b.count(func(e *entry) bool { return b.failures(e) == 0 && !b.isAvoided(e, now) }) > 0
}

// countPromising counts the usable addresses that are recent and have not failed.
func (b *book) countPromising(now time.Time) int {
	return b.count(func(e *entry) bool { return b.failures(e) == 0 && e.age(now) < staleAfter })
}

func (b *book) insert(e *entry) {
	e.key = e.Addr.String()
	e.group = e.Addr.group()
	e.banKey = e.Addr.banKey()
	e.dialable = e.Source != "" && b.reachable(e.Addr)
	b.entries[e.Addr] = e
	b.bySource[e.Source]++
}

func (b *book) remove(e *entry) {
	delete(b.entries, e.Addr)
	delete(b.unconfirmed, e)
	b.bySource[e.Source]--
	if b.bySource[e.Source] == 0 {
		delete(b.bySource, e.Source)
	}
}

func (b *book) forgetOld(now time.Time) {
	for _, e := range b.entries {
		if e.age(now) >= forgetAfter {
			b.remove(e)
		}
	}
}

// add files the new and useful addresses that source listed, and counts them.
// Hearsay never changes what the book already says of an address.
func (b *book) add(source string, found []*entry, now time.Time) int {
	if b.bySource[source]+len(found) > maxPerSource {
		b.pruneSource(source, now)
	}
	// Nodes with filters are scarce, so they are kept even while other services
	// are wanted, but only in the room that the wanted ones leave.
	var wanted, spare []*entry
	for _, e := range found {
		switch {
		case !b.reachable(e.Addr):
		case b.rankEntry(e) != unsuitable:
			wanted = append(wanted, e)
		case e.Services&wire.SFNodeNetwork != 0 && e.Services&(wire.SFNodeBloom|wire.SFNodeCF) != 0:
			spare = append(spare, e)
		}
	}
	added := 0
	for _, e := range append(wanted, spare...) {
		if b.bySource[source] < maxPerSource && b.addOne(source, e, now) {
			added++
		}
	}
	return added
}

// pruneSource makes room in a source's share.
func (b *book) pruneSource(source string, now time.Time) {
	for _, e := range b.entries {
		promising := b.usable(e) && b.failures(e) == 0 && e.age(now) < staleAfter
		if e.Source == source && e.replaceable() && !promising {
			b.remove(e)
		}
	}
}

func (b *book) addOne(source string, e *entry, now time.Time) bool {
	e.Seen = now.Unix()
	if old := b.entries[e.Addr]; old != nil {
		if old.Source != "" {
			return false
		}
		// A peer that the user once named turns out to be public.
		b.remove(old)
		e = old
	}
	if !b.makeRoom() {
		return false
	}
	e.Source = source
	b.insert(e)
	return true
}

// addFromSeed is add for a list that the seed has checked, which earns a
// second look for addresses that we had written off for their services.
func (b *book) addFromSeed(source string, found []*entry, now time.Time) {
	b.add(source, found, now)
	for _, e := range found {
		old := b.entries[e.Addr]
		if old != nil && b.rankEntry(old) == unsuitable {
			old.Unsure = true
		}
	}
}

// makeRoom evicts the worst of a few entries if the book is full. It spares
// peers that have served us, so hearsay cannot push them out.
func (b *book) makeRoom() bool {
	if len(b.entries) < maxEntries {
		return true
	}
	const sampleSize = 16
	var worst *entry
	sampled := 0
	for _, e := range b.entries {
		if !e.replaceable() {
			continue
		}
		if worst == nil || b.worse(e, worst) {
			worst = e
		}
		sampled++
		if sampled == sampleSize {
			break
		}
	}
	if worst == nil {
		return false
	}
	b.remove(worst)
	return true
}

func (b *book) worse(e, than *entry) bool {
	if e.Failures != than.Failures {
		return e.Failures > than.Failures
	}
	if b.usable(e) != b.usable(than) {
		return b.usable(than)
	}
	return e.Seen < than.Seen
}
