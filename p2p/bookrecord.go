package p2p

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// This file has what the book records of our dealings with an address.

// learnServices records what a peer itself said that it offers.
func (b *book) learnServices(addr address, services wire.ServiceFlag, named bool, now time.Time) {
	e := b.entries[addr]
	if e == nil {
		// A named peer is remembered only if that spares an attempt next time.
		sparesAttempt := b.proxied || services&wire.SFNodeP2PV2 != 0
		if !named || !sparesAttempt || !b.makeRoom() {
			return
		}
		e = &entry{Addr: addr}
		b.insert(e)
	}
	e.Services = services
	e.Unsure = false
	e.Seen = now.Unix()
}

// tried records a dial that says nothing about the address.
func (b *book) tried(addr address, now time.Time) {
	if e := b.entries[addr]; e != nil {
		e.lastTry = now
	}
}

func (b *book) dialFailed(addr address, now time.Time) {
	if e := b.entries[addr]; e != nil {
		e.lastTry = now
		b.unconfirmed[e]++
	}
}

// failures includes those that may yet turn out to be our own fault.
func (b *book) failures(e *entry) int { return e.Failures + b.unconfirmed[e] }

// confirmFailures is for when a peer is heard from, which shows that we have
// been online.
func (b *book) confirmFailures() {
	for e, failures := range b.unconfirmed {
		e.Failures += failures
	}
	clear(b.unconfirmed)
}

// forgiveFailures is for when we find a peer after having none, so that we may
// have been offline.
func (b *book) forgiveFailures() { clear(b.unconfirmed) }

// connected records a finished handshake.
func (b *book) connected(addr address, now time.Time) {
	e := b.entries[addr]
	if e == nil {
		return
	}
	e.Proven = true
	e.Seen = now.Unix()
	e.lastTry = now
	// A peer that keeps hanging up must still back off, but one that is back
	// after a long time deserves a fresh start.
	e.Failures = min(e.Failures, hopeless-1)
	delete(b.unconfirmed, e)
}

func (b *book) disconnected(addr address, steady bool, now time.Time) {
	e := b.entries[addr]
	if e == nil {
		return
	}
	e.lastTry = now
	if steady {
		e.Failures = 0
		e.Seen = now.Unix()
	} else {
		e.Failures++
	}
}

// avoid leaves addr alone until a time. A ban outlasts the run.
func (b *book) avoid(addr address, until time.Time, ban bool) {
	if addr == seedEndpoint {
		return // it stands for many nodes
	}
	b.pauses.extend(addr.String(), until)
	if ban {
		b.bans.extend(addr.banKey(), until)
	}
	if e := b.entries[addr]; e != nil {
		e.Proven = false
	}
}

func (b *book) pauseLeft(addr address, now time.Time) time.Duration {
	return b.pauses.left(addr.String(), now)
}

func (b *book) endPause(addr address) { delete(b.pauses, addr.String()) }

func (b *book) banned(addr address, now time.Time) bool { return b.bans.left(addr.banKey(), now) > 0 }
