package p2p

import (
	"errors"
	"fmt"
	"time"
)

// A SOCKS5 proxy cannot return a seed's list. It can only connect us to the
// seed's name, which leads to one of the listed nodes, and we never learn which.
// We ask that node for addresses and hang up. It could be a node that we also
// reach in another way, so it serves as a peer only while we have no other.

// seedEndpoint stands for every node that is reached by a seed's name.
var seedEndpoint = address{host: "seed"}

var errSeedReplaced = errors.New("a peer with a known address took its place")

func (c *conn) isSeed() bool { return c.endpoint == seedEndpoint }

// visitSeed takes addresses from a node of the first list that leads to one.
func (d *discovery) visitSeed(s seed, lists []seedList) {
	var err error
	for _, list := range lists {
		var c *conn
		c, err = d.connectToSeed(list.name)
		if err != nil {
			continue
		}
		c.fetchAddresses()
		c.close(errNotNeeded)
		d.m.mu.Lock()
		suitable := d.m.book.rank(c.peer.Services) != unsuitable
		d.m.mu.Unlock()
		if suitable {
			d.useSeedAsPeer(list.name)
			return
		}
		err = fmt.Errorf("its node lacks the services that we need: it offers %v", c.peer.Services)
	}
	d.reportSeedFailure(s, err)
}

func (d *discovery) connectToSeed(name address) (*conn, error) {
	return d.m.connect(d.m.ctx, target{addr: name, opened: func(c *conn) error {
		c.endpoint = seedEndpoint
		return nil
	}})
}

// useSeedAsPeer connects to a seed's name again, to stay, if nothing else gives
// us a peer.
func (d *discovery) useSeedAsPeer(name address) {
	m := d.m
	m.mu.Lock()
	needed := d.needsSeedAsPeer(name)
	m.mu.Unlock()
	if !needed {
		return
	}
	c, err := d.connectToSeed(name)
	if err != nil {
		m.reportFailure(&Peer{Addr: name.String()}, err)
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if !d.needsSeedAsPeer(name) || m.book.rank(c.peer.Services) == unsuitable {
		c.close(errNotNeeded)
		return
	}
	d.noteOnline()
	m.register(c)
	m.running.Go(func() {
		_, _ = m.serve(c) // the next round of seeds replaces it
	})
}

// needsSeedAsPeer needs m.mu.
func (d *discovery) needsSeedAsPeer(name address) bool {
	book := d.m.book
	now := time.Now()
	if d.wanted == 0 || len(d.m.conns) > 0 || book.pauseLeft(name, now) > 0 || book.banned(name, now) {
		return false
	}
	return !book.hasUntried(now) || d.failures >= failuresBeforeSeeds
}
