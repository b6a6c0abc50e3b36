package p2p

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/hooks"
)

// These tests use the book alone, which dials nothing.

var epoch = time.Unix(1_800_000_000, 0)

func testBook(cfg *Config) *book { return newBook(cfg, hooks.Hooks{Seed: 1}.NewRand()) }

func mainnetBook() *book { return testBook(&Config{Net: &chaincfg.MainNetParams}) }

func listing(t testing.TB, hosts ...string) (found []*entry) {
	for _, host := range hosts {
		found = append(found, &entry{Addr: mustAddress(t, host), Services: bloomNode})
	}
	return found
}

func TestAddressSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"Node.Example":         "node.example:8333",
		"::1":                  "[::1]:8333",
		"[0:0::1]":             "[::1]:8333",
		"[::ffff:127.0.0.1]:9": "127.0.0.1:9",
		exampleOnion + ".:9":   exampleOnion + ":9",
	} {
		require.Equal(t, want, mustAddress(t, text).String())
	}
	for _, text := range []string{"", ":1", "a:", "a:0", "a:b", "a..b", "a b", "1.2.3", "a:1:2",
		"abcdefghijklmnop.onion", "[::1"} {
		_, err := parseAddress(text, "8333")
		require.Error(t, err, text)
	}
}

func TestBookRefusesUnreachableAddresses(t *testing.T) {
	local := listing(t, "127.0.0.1", "::1", "10.1.2.3", "192.168.0.1", "169.254.1.1", "100.64.0.1", "0.0.0.0",
		"224.0.0.1", "fe80::1", "fc00::1", exampleOnion)
	require.Zero(t, mainnetBook().add("s", local, epoch))
	require.Equal(t, 2, testBook(&Config{Net: regtest}).add("s", append(local, listing(t, "11.0.0.1")...), epoch))
}

func TestOnePeerPerGroup(t *testing.T) {
	b := mainnetBook()
	require.Equal(t, 5, b.add("s", listing(t, "11.1.0.1", "11.1.200.1", "11.2.0.1", "2a01:1:1::1", "2a01:1:2::1"), epoch))
	busy := make(map[string]bool)
	for range 3 {
		busy[b.pick(epoch, pickRules{busyGroups: busy}).group] = true
	}
	require.Nil(t, b.pick(epoch, pickRules{busyGroups: busy}))
}

func TestBookBackOffAndBans(t *testing.T) {
	b := mainnetBook()
	addr := mustAddress(t, "11.1.0.1")
	b.add("s", listing(t, "11.1.0.1"), epoch)
	for range 10 {
		b.dialFailed(addr, epoch)
	}
	require.Nil(t, b.pick(epoch.Add(10*time.Minute), pickRules{}))
	require.NotNil(t, b.pick(epoch.Add(maxRetryAlone), pickRules{alone: true}))
	require.NotNil(t, b.pick(epoch.Add(20*time.Minute), pickRules{}))

	b.bans.extend(mustAddress(t, "11.1.0.1:9999").banKey(), epoch.Add(time.Hour))
	require.Nil(t, b.pick(epoch.Add(59*time.Minute), pickRules{}))
	require.NotNil(t, b.pick(epoch.Add(time.Hour), pickRules{}))
}

func TestFloodCannotTakeOverTheBook(t *testing.T) {
	b := mainnetBook()
	proven := mustAddress(t, "12.0.0.1")
	b.add("honest", listing(t, "12.0.0.1"), epoch)
	flood := func(source int) int {
		var found []*entry
		for i := range 1000 {
			found = append(found, &entry{Addr: address{fmt.Sprintf("11.%d.%d.%d", source, i/250, i%250), 8333}})
		}
		return b.add(fmt.Sprint(source), found, epoch.Add(time.Hour))
	}
	require.Equal(t, maxPerSource, flood(0))
	require.Zero(t, flood(0))
	honestPicks := 0
	for range 400 {
		if b.pick(epoch, pickRules{}).Addr == proven {
			honestPicks++
		}
	}
	require.Greater(t, honestPicks, 100) // 200 expected; 2 if chosen by address

	b.connected(proven, epoch)
	for source := range 40 {
		flood(source)
	}
	b.add("liar", []*entry{{Addr: proven}}, epoch)
	require.Len(t, b.entries, maxEntries)
	require.Equal(t, bloomNode, b.entries[proven].Services)

	for i := range maxDeadlines + 10 {
		b.bans.extend(fmt.Sprint(i), epoch.Add(time.Duration(i)))
	}
	require.Len(t, b.bans, maxDeadlines)
	require.NotContains(t, b.bans, "9")
}

func TestNamedPeerIsNotDiscoveredFromTheBook(t *testing.T) {
	b := mainnetBook()
	b.learnServices(mustAddress(t, "11.1.0.1"), bloomNode|wire.SFNodeP2PV2, true, epoch)
	require.Len(t, b.entries, 1)
	require.Nil(t, b.pick(epoch, pickRules{}))
}

func storedForm(body string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{1}, crc32.ChecksumIEEE([]byte(body))), body...)
}

const formatOne = `{"net":3652501241,"entries":[{"addr":"11.1.0.1:8333","services":13,"source":"s","seen":1800000000,` +
	`"proven":true,"failures":2,"stalled":1799999999}],"bans":{"11.9.9.9":1800003600}}`

func TestStoredBook(t *testing.T) {
	stored := storedForm(formatOne)
	b := mainnetBook()
	require.NoError(t, b.load(stored, epoch))
	require.Equal(t, stored, b.save(epoch))
	require.Equal(t, 1, b.count(func(*entry) bool { return true }))
	require.NotContains(t, string(b.save(epoch.Add(2*time.Hour))), "11.9.9.9")

	for i := 1; i < len(stored); i++ {
		flipped := slices.Clone(stored)
		flipped[i] ^= 1
		require.ErrorContains(t, mainnetBook().load(flipped, epoch), "damaged")
		require.ErrorContains(t, mainnetBook().load(stored[:i], epoch), "damaged")
	}
	require.ErrorContains(t, mainnetBook().load([]byte{2}, epoch), "format 2")
	require.ErrorContains(t, testBook(&Config{Net: regtest}).load(stored, epoch), "another network")

	stale := mainnetBook()
	require.NoError(t, stale.load(stored, epoch.Add(forgetAfter)))
	require.Empty(t, stale.entries)
}

func FuzzStoredBook(f *testing.F) {
	f.Add(formatOne)
	f.Add(`{"net":3652501241,"entries":[{},null,{"addr":"a.b:1","seen":1800000000,"failures":-5}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		b := mainnetBook()
		if b.load(storedForm(body), epoch) != nil {
			require.Empty(t, b.entries)
			return
		}
		b.pick(epoch, pickRules{})
		again := mainnetBook()
		require.NoError(t, again.load(b.save(epoch), epoch))
		require.Len(t, again.entries, len(b.entries))
	})
}

func TestSeedRefreshesItsShare(t *testing.T) {
	b := testBook(&Config{Net: &chaincfg.MainNetParams, Services: []wire.ServiceFlag{bloomNode}})
	for i := range maxPerSource {
		b.addFromSeed("s", listing(t, fmt.Sprint("11.0.0.", i)), epoch)
	}
	dead := mustAddress(t, "11.0.0.1")
	changed := mustAddress(t, "11.0.0.2")
	b.dialFailed(dead, epoch)
	b.connected(changed, epoch)
	b.learnServices(changed, compactNode, false, epoch)
	require.False(t, b.usable(b.entries[changed]))

	b.addFromSeed("s", listing(t, "12.0.0.1", "11.0.0.2"), epoch)
	require.NotContains(t, b.entries, dead)
	require.Contains(t, b.entries, mustAddress(t, "12.0.0.1"))
	require.True(t, b.usable(b.entries[changed]))
}

func TestFailuresCountOnlyOnceWeKnowThatWeWereOnline(t *testing.T) {
	b := mainnetBook()
	b.add("s", listing(t, "11.1.0.1"), epoch)
	e := b.pick(epoch, pickRules{})
	b.dialFailed(e.Addr, epoch)
	b.confirmFailures()
	for range 10 {
		b.dialFailed(e.Addr, epoch)
	}
	require.Contains(t, string(b.save(epoch)), `"failures":1}`)
	b.forgiveFailures()
	b.confirmFailures()
	require.Equal(t, 1, b.failures(e))
}

func TestScarceServicesAreKeptForLater(t *testing.T) {
	b := testBook(&Config{Net: &chaincfg.MainNetParams, Services: []wire.ServiceFlag{compactNode}})
	plain := &entry{Addr: mustAddress(t, "11.2.0.1"), Services: wire.SFNodeNetwork}
	require.Equal(t, 1, b.add("s", append(listing(t, "11.1.0.1"), plain), epoch))
	require.Nil(t, b.pick(epoch, pickRules{}))
	b.wanted = []wire.ServiceFlag{bloomNode}
	require.NotNil(t, b.pick(epoch, pickRules{}))
}
