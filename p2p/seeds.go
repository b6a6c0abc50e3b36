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
)

const (
	firstReseed = 2 * time.Second
	maxReseed   = 10 * time.Minute
	// maxReseedAlone applies while we have no peer at all.
	maxReseedAlone = time.Minute
)

// seed is a DNS name that lists nodes, or the address of one.
type seed struct {
	address
	filters []wire.ServiceFlag // to ask it for, as x<service bits>.NAME
}

func parseSeeds(cfg *Config) (seeds []seed, err error) {
	listed := network.Seeds(cfg.Net)
	if len(cfg.Seeds) > 0 {
		listed = nil
		for _, text := range cfg.Seeds {
			listed = append(listed, network.Seed{Host: text, Filters: network.UsualFilters})
		}
	}
	for _, s := range listed {
		addr, bad := parseReachable(s.Host, cfg)
		switch {
		case bad == nil:
			seeds = append(seeds, seed{addr, filtersFor(s, addr, cfg.Services)})
		case len(cfg.Seeds) > 0:
			err = errors.Join(err, fmt.Errorf("bad DNS seed %q: %w", s.Host, bad))
		default: // not the user's mistake
			cfg.Log.Debug("skipping a seed", "seed", s.Host, "err", bad)
		}
	}
	return seeds, err
}

func filtersFor(s network.Seed, addr address, wanted []wire.ServiceFlag) (filters []wire.ServiceFlag) {
	for _, services := range wanted {
		if filter, ok := s.Filter(services); ok && addr.isName() && !slices.Contains(filters, filter) {
			filters = append(filters, filter)
		}
	}
	return filters
}

// serveSeedRequests asks the seeds when the book runs dry, ever more rarely.
func (m *Manager) serveSeedRequests() {
	for round := 1; ; round++ {
		select {
		case <-m.ctx.Done():
			return
		case <-m.needSeeds:
		}
		var lookups sync.WaitGroup
		for _, s := range m.seeds {
			lookups.Go(func() { m.askSeed(s) })
		}
		// Dialling waits for all seeds, or for lookAgain, so that the quickest
		// seed does not choose all our peers.
		lookups.Wait()
		m.bookGrew.fire()

		for wait := backoff(round, firstReseed, maxReseed); wait > 0 && m.ctx.Err() == nil; wait -= maxReseedAlone {
			if m.sleep(min(wait, maxReseedAlone), m.woke.wait()) {
				round = 0
				break
			}
			if m.alone() {
				break
			}
		}
	}
}

func (m *Manager) alone() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.conns) == 0
}

// askSeed files a seed's nodes for each wanted set of services. It takes the
// unfiltered list if those give nothing.
func (m *Manager) askSeed(s seed) {
	found := 0
	for _, filter := range s.filters {
		name := address{fmt.Sprintf("x%x.%s", uint64(filter), s.host), s.port}
		n, _ := m.fileSeedName(s, name, filter) // the bare name's failure is the one reported
		found += n
	}
	// Behind a proxy we cannot tell yet whether the filtered names exist.
	if found > 0 && !m.dialer.proxied() {
		return
	}
	if _, err := m.fileSeedName(s, s.address, 0); err != nil {
		m.reportFailure(s.String(), fmt.Errorf("the DNS seed failed: %w", err))
	}
}

// fileSeedName puts the nodes behind name in the book, and counts them.
func (m *Manager) fileSeedName(s seed, name address, services wire.ServiceFlag) (int, error) {
	addrs, err := m.resolve(name)
	if err != nil {
		return 0, err
	}
	// A list that promises less than we want may still have nodes that offer it.
	unsure := services == 0 || m.book.rank(services) == unsuitable
	var found []*entry
	for _, addr := range addrs {
		if m.book.reachable(addr) {
			found = append(found, &entry{Addr: addr, Services: services, Unsure: unsure})
		}
	}
	if len(found) == 0 {
		return 0, errors.New("it lists no address that we may dial")
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.book.addFromSeed(s.group(), found, time.Now())
	return len(found), nil
}

// resolve looks up a seed. Behind a proxy the name itself is the address: the
// proxy connects it to one of the seed's nodes, which tells us of others.
func (m *Manager) resolve(name address) ([]address, error) {
	if m.dialer.proxied() || !name.isName() {
		return []address{name}, nil
	}
	ctx, cancel := context.WithTimeout(m.ctx, m.timing.lookup)
	defer cancel()
	host := name.host
	if strings.Contains(host, ".") && !strings.HasSuffix(host, ".") {
		host += "." // keeps the system's search domains out of it
	}
	ips, err := m.dialer.network.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, explain(err)
	}
	addrs := make([]address, len(ips))
	for i, ip := range ips {
		addrs[i] = ipAddress(ip, name.port)
	}
	return addrs, nil
}
