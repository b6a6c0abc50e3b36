package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/network"
	"github.com/spvnode/spvnode/internal/text/advice"
)

const (
	firstReseed = 2 * time.Second
	maxReseed   = 10 * time.Minute
	// maxReseedAlone applies while we have no peer at all.
	maxReseedAlone = time.Minute
	lookupTimeout  = 8 * time.Second
)

// seed is a DNS name that lists nodes, or the address of one.
type seed struct {
	addr    address
	listing network.Seed
}

// seedList is one of the lists that a seed keeps.
type seedList struct {
	name     address
	services wire.ServiceFlag // what its nodes offer at least
}

func parseSeeds(cfg *Config) ([]seed, error) {
	listings := network.Seeds(cfg.Net)
	if len(cfg.Seeds) > 0 {
		listings = nil
		for _, text := range cfg.Seeds {
			listings = append(listings, network.Seed{Host: text, Filters: network.UsualFilters})
		}
	}
	var seeds []seed
	var mistakes []error
	for _, listing := range listings {
		addr, err := parseReachable(listing.Host, cfg)
		switch {
		case err == nil:
			seeds = append(seeds, seed{addr: addr, listing: listing})
		case len(cfg.Seeds) > 0:
			mistakes = append(mistakes, fmt.Errorf("bad DNS seed %q: %w", listing.Host, err))
		default: // not the user's mistake
			cfg.Log.Debug("skipping a seed", "seed", listing.Host, "err", err)
		}
	}
	return seeds, errors.Join(mistakes...)
}

// nowhereToStart is the error for discovery with no seed and an empty book.
func nowhereToStart(cfg *Config) error {
	if cfg.OnionOnly {
		return advice.Add(errors.New("no onion peer is known yet, and DNS seeds list none"),
			"give a node's onion address with --seed or --connect, or sync once through Tor without --onion-only")
	}
	return advice.Add(errors.New(cfg.Net.Name+" has no DNS seeds to find peers with"), "name a peer with --connect")
}

// filteredLists returns the seed's nearest list for each wanted set of services.
func (s seed) filteredLists(wanted []wire.ServiceFlag) []seedList {
	if !s.addr.isName() {
		return nil
	}
	var lists []seedList
	for _, services := range wanted {
		filter, ok := s.listing.Filter(services)
		host := fmt.Sprintf("x%x.%s", uint64(filter), s.addr.host)
		list := seedList{name: address{host: host, port: s.addr.port}, services: filter}
		if ok && !slices.Contains(lists, list) {
			lists = append(lists, list)
		}
	}
	return lists
}

// requestSeeds starts a round of lookups. It is forgotten if none is due.
func (d *discovery) requestSeeds() {
	select {
	case d.needSeeds <- struct{}{}:
	default:
	}
}

// serveSeedRequests asks the seeds when the book runs dry, ever more rarely.
func (d *discovery) serveSeedRequests() {
	rounds := 0
	for d.awaitSeedRequest() {
		newNeeds := d.newNeeds.wait()
		d.askSeeds()
		rounds++
		if d.restAfterRound(backoff(rounds, firstReseed, maxReseed), newNeeds) {
			rounds = 0
			continue
		}
		// A request from before the rest is out of date. The dialler repeats it if need be.
		select {
		case <-d.needSeeds:
			d.changed.fire()
		default:
		}
	}
}

// askSeeds makes one round of lookups.
func (d *discovery) askSeeds() {
	m := d.m
	m.mu.Lock()
	if !m.book.hasUsable() {
		d.seedsDue = time.Now().Add(m.timeouts.seeds)
	}
	m.mu.Unlock()

	var lookups sync.WaitGroup
	for _, s := range d.seeds {
		lookups.Go(func() { d.askSeed(s) })
	}
	lookups.Wait()

	m.mu.Lock()
	defer m.mu.Unlock()
	d.seedsDue = time.Time{}
	d.changed.fire()
}

// awaitSeedRequest returns false when the Manager closes.
func (d *discovery) awaitSeedRequest() bool {
	select {
	case <-d.needSeeds:
		return true
	case <-d.m.ctx.Done():
		return false
	}
}

// restAfterRound waits for rest, or for less while we have no peer. It returns
// true, early, when the seeds' last answers no longer apply.
func (d *discovery) restAfterRound(rest time.Duration, newNeeds <-chan struct{}) bool {
	redial := d.m.redial.wait()
	for ; rest > 0; rest -= maxReseedAlone {
		select {
		case <-time.After(min(rest, maxReseedAlone)):
		case <-redial:
			return true
		case <-newNeeds:
			return true
		case <-d.m.ctx.Done():
			return false
		}
		d.m.mu.Lock()
		alone := d.alone()
		d.m.mu.Unlock()
		if alone {
			break
		}
	}
	return false
}

// askSeed files a seed's nodes for each wanted set of services. It takes the
// unfiltered list if those give nothing.
func (d *discovery) askSeed(s seed) {
	d.m.mu.Lock()
	lists := s.filteredLists(d.m.book.wanted)
	d.m.mu.Unlock()
	unfiltered := seedList{name: s.addr}

	if d.m.dialer.proxied() && s.addr.isName() {
		d.visitSeed(s, append(lists, unfiltered))
		return
	}
	found := false
	for _, list := range lists {
		if d.fileList(s, list) == nil {
			found = true
		}
	}
	if found {
		return
	}
	if err := d.fileList(s, unfiltered); err != nil {
		d.reportSeedFailure(s, err)
	}
}

func (d *discovery) reportSeedFailure(s seed, err error) {
	d.m.reportFailure(&Peer{Addr: s.addr.String()}, fmt.Errorf("the DNS seed failed: %w", err))
}

// fileList puts the nodes of one list in the book.
func (d *discovery) fileList(s seed, list seedList) error {
	addrs, err := d.resolve(list.name)
	if err != nil {
		return err
	}
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	book := d.m.book
	// A list that promises less than we want may still have nodes that offer it.
	unsure := list.services == 0 || book.rank(list.services) == unsuitable
	// A seed does not say who offers BIP324. Most nodes do, so we try that first.
	services := list.services | wire.SFNodeP2PV2
	var found []*entry
	for _, addr := range addrs {
		if book.reachable(addr) {
			found = append(found, &entry{Addr: addr, Services: services, Unsure: unsure})
		}
	}
	if len(found) == 0 {
		return errors.New("it lists no address that we may dial")
	}
	book.addFromSeed(s.addr.group(), found, time.Now())
	return nil
}

func (d *discovery) resolve(name address) ([]address, error) {
	if !name.isName() {
		return []address{name}, nil
	}
	ctx, cancel := context.WithTimeout(d.m.ctx, lookupTimeout)
	defer cancel()
	host := name.host
	if strings.Contains(host, ".") && !strings.HasSuffix(host, ".") {
		host += "." // keeps the system's search domains out of it
	}
	ips, err := d.m.dialer.network.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, explain(err)
	}
	addrs := make([]address, len(ips))
	for i, ip := range ips {
		addrs[i] = ipAddress(ip, name.port)
	}
	return addrs, nil
}
