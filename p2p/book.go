package p2p

import (
	"maps"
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
	maxDeadlines = 1024
	forgetAfter  = 30 * 24 * time.Hour
	// hopeless is how many failures make an address free to replace.
	hopeless = 3

	firstRetry = 2 * time.Second
	maxRetry   = 4 * time.Hour
	// With no peer at all the fault is probably ours, and may end at any time.
	maxRetryAlone = time.Minute

	retryEncryptionAfter = 24 * time.Hour

	unsuitable = math.MaxInt
)

// entry is what we know of one address. Times are Unix seconds.
type entry struct {
	Addr     address          `json:"addr"`
	Services wire.ServiceFlag `json:"services,omitzero"`
	Unsure   bool             `json:"unsure,omitzero"` // nobody has told us its services
	Source   string           `json:"source,omitzero"` // who listed it; empty if only the user did
	Seen     int64            `json:"seen"`            // when it was first listed, or last answered
	Proven   bool             `json:"proven,omitzero"` // we have been connected
	Failures int              `json:"failures,omitzero"`
	Stalled  int64            `json:"stalled,omitzero"` // when BIP324 last timed out

	group, banKey string
	dialable      bool // by discovery, in this run
	lastTry       time.Time
}

// book holds addresses, pauses and bans. Apart from rank and reachable, which
// only read settings, its methods are not safe for concurrent use.
type book struct {
	net     wire.BitcoinNet
	wanted  []wire.ServiceFlag
	proxied bool

	entries  map[address]*entry
	bySource map[string]int
	pauses   deadlines // by address; for this run only
	bans     deadlines // by ban key
}

func newBook(cfg *Config) *book {
	return &book{
		net: cfg.Net.Net, wanted: cfg.Services, proxied: cfg.Proxy != "",
		entries: make(map[address]*entry), bySource: make(map[string]int),
		pauses: make(deadlines), bans: make(deadlines),
	}
}

// rank is the place of the best wanted set that services covers, or unsuitable.
func (b *book) rank(services wire.ServiceFlag) int {
	for i, want := range b.wanted {
		if services&want == want {
			return i
		}
	}
	if len(b.wanted) == 0 {
		return 0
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
	case !isIP:
		return b.proxied
	case b.net == chaincfg.RegressionNetParams.Net:
		return ip.IsLoopback()
	}
	return addr.isPublic()
}

func (b *book) usable(e *entry) bool { return e.dialable && b.rankEntry(e) != unsuitable }

func (b *book) countUsable() int {
	n := 0
	for _, e := range b.entries {
		if b.usable(e) {
			n++
		}
	}
	return n
}

func (b *book) insert(e *entry) {
	e.group, e.banKey = e.Addr.group(), e.Addr.banKey()
	e.dialable = e.Source != "" && b.reachable(e.Addr)
	b.entries[e.Addr] = e
	b.bySource[e.Source]++
}

func (b *book) remove(e *entry) {
	delete(b.entries, e.Addr)
	if b.bySource[e.Source]--; b.bySource[e.Source] == 0 {
		delete(b.bySource, e.Source)
	}
}

// add files the new and useful addresses that source listed, and counts them.
// Hearsay never changes what the book already says of an address.
func (b *book) add(source string, found []*entry, now time.Time) (added int) {
	if b.bySource[source]+len(found) > maxPerSource {
		for _, e := range b.entries {
			if e.Source == source && e.replaceable() && (e.Failures > 0 || !b.usable(e)) {
				b.remove(e)
			}
		}
	}
	for _, e := range found {
		if b.bySource[source] >= maxPerSource {
			break
		}
		if !b.reachable(e.Addr) || b.rankEntry(e) == unsuitable {
			continue
		}
		e.Source, e.Seen = source, now.Unix()
		if old := b.entries[e.Addr]; old != nil {
			if old.Source != "" {
				continue
			}
			// A peer that the user once named turns out to be public.
			b.remove(old)
			old.Source, e = source, old
		}
		if b.makeRoom() {
			b.insert(e)
			added++
		}
	}
	return added
}

// addFromSeed is add for a list that the seed has checked, which earns a
// second look for addresses that we had written off for their services.
func (b *book) addFromSeed(source string, found []*entry, now time.Time) {
	b.add(source, found, now)
	for _, e := range found {
		if old := b.entries[e.Addr]; old != nil && b.rankEntry(old) == unsuitable {
			old.Unsure = true
		}
	}
}

func (e *entry) replaceable() bool { return !e.Proven || e.Failures >= hopeless }

// makeRoom evicts the worst of a few entries if the book is full. It spares
// peers that have served us, so hearsay cannot push them out.
func (b *book) makeRoom() bool {
	if len(b.entries) < maxEntries {
		return true
	}
	const sample = 16
	var worst *entry
	candidates := 0
	for _, e := range b.entries {
		if !e.replaceable() {
			continue
		}
		if worst == nil || e.Failures > worst.Failures || e.Failures == worst.Failures && e.Seen < worst.Seen {
			worst = e
		}
		if candidates++; candidates == sample {
			break
		}
	}
	if worst != nil {
		b.remove(worst)
	}
	return worst != nil
}

// pick chooses an address to dial outside the busy groups, or nil. Half the
// time it prefers proven peers. Every source has the same chance, however many
// addresses it listed.
func (b *book) pick(busy map[string]bool, bestServices, online bool, now time.Time) *entry {
	retryLimit := maxRetryAlone
	if online {
		retryLimit = maxRetry
	}
	var ready []*entry
	for _, e := range b.entries {
		if b.usable(e) && !busy[e.group] && b.bans.left(e.banKey, now) <= 0 &&
			now.Sub(e.lastTry) >= backoff(e.Failures, firstRetry, retryLimit) &&
			b.pauses.left(e.Addr.String(), now) <= 0 {
			ready = append(ready, e)
		}
	}
	if len(ready) == 0 {
		return nil
	}
	if bestServices {
		ready = lowest(ready, b.rankEntry)
	}
	preferProven := rand.IntN(2) == 0
	ready = lowest(ready, func(e *entry) int {
		if preferProven && !e.replaceable() {
			return -1
		}
		return min(e.Failures, hopeless)
	})
	bySource := make(map[string][]*entry)
	for _, e := range ready {
		bySource[e.Source] = append(bySource[e.Source], e)
	}
	lists := slices.Collect(maps.Values(bySource))
	list := lists[rand.IntN(len(lists))]
	return list[rand.IntN(len(list))]
}

// lowest keeps the entries that share the lowest score.
func lowest(entries []*entry, score func(*entry) int) []*entry {
	best := math.MaxInt
	for _, e := range entries {
		best = min(best, score(e))
	}
	return slices.DeleteFunc(entries, func(e *entry) bool { return score(e) > best })
}

// learnServices records what a peer itself said that it offers.
func (b *book) learnServices(addr address, services wire.ServiceFlag, named bool, now time.Time) {
	if !named && addr.isName() {
		return // a seed's name leads to another node next time
	}
	e := b.entries[addr]
	if e == nil {
		// A named peer is remembered only if that spares an attempt next time.
		if !named || services&wire.SFNodeP2PV2 == 0 && !b.proxied || !b.makeRoom() {
			return
		}
		e = &entry{Addr: addr}
		b.insert(e)
	}
	e.Services, e.Unsure, e.Seen = services, false, now.Unix()
}

func (b *book) connected(addr address, now time.Time) {
	if e := b.entries[addr]; e != nil {
		e.Proven, e.Seen = !addr.isName(), now.Unix()
		// A peer that keeps hanging up must still back off, but one that is
		// back after a long outage deserves a fresh start.
		e.Failures = min(e.Failures, hopeless-1)
	}
}

// finished records the end of a dial or connection.
func (b *book) finished(addr address, steady bool, now time.Time) {
	e := b.entries[addr]
	if e == nil {
		return
	}
	e.lastTry = now
	if steady {
		e.Failures, e.Seen = 0, now.Unix()
	} else {
		e.Failures++
	}
}
