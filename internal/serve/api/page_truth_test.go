package api

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/token"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// expectNothingCurrent checks that no part of the page passes for up to date.
func (b *tab) expectNothingCurrent() {
	b.t.Helper()
	assert.NotRegexp(b.t, `Synced|As of block|100%`, evaluate[string](b, "document.title + document.body.innerText"))
}

func TestPageComesBackAfterARestart(t *testing.T) {
	d := newPageDaemon(t)
	d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	peer := d.world.HonestPeer(t)
	d.run(peer.Addr())
	b := openTab(t, d.server.PageURL())
	b.await("#state", "Synced")
	assert.NotContains(t, evaluate[string](b, "JSON.stringify(sessionStorage)"), d.server.cookie)

	addr := d.stop()
	b.await("#state", "Offline")
	b.await("#outage", "is not current")
	b.expectNothingCurrent()
	b.checkLayout("offline")

	d.pay(1)
	d.start(addr)
	d.run(peer.Addr())
	b.await("#confirmed", "0.00010000")
	b.await("#state", "Synced")
	assert.True(t, becomes(func() bool { return b.text("#outage") == "" }))
	b.do(chromedp.Reload())
	b.await("#confirmed", "0.00010000")

	require.NoError(t, d.client.RevokeToken(token.PageName))
	b.await("#outage", "This page needs its link")
	b.expectNothingCurrent()
	b.run(fmt.Sprintf("location.hash = %q", "token="+d.newToken("wall", token.Read)))
	b.await("#state", "Synced")
	b.click("#order-submit")
	b.await("#order-problem", "has the scope read")
}

func TestPageSendsItsTokenToNoOtherProgramOnThePort(t *testing.T) {
	d := newPageDaemon(t)
	b := openTab(t, d.server.PageURL())
	b.await("#state", "Not syncing")
	addr := d.stop()
	b.await("#state", "Offline")

	// The daemon comes back on another port, and the program on the old one passes
	// requests on to it.
	listener, err := net.Listen("tcp", addr)
	require.NoError(t, err)
	d.start(AnyPort)
	relay := httputil.NewSingleHostReverseProxy(world.Must(url.Parse(d.server.URL())))
	var sawToken atomic.Bool
	other := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if bearerOf(r) != "" {
			sawToken.Store(true)
		}
		relay.ServeHTTP(w, r)
	})}
	go func() { _ = other.Serve(listener) }()
	defer other.Close()

	b.await("#outage", "does not know this page’s token")
	assert.False(t, sawToken.Load())
}

func TestPageShowsNoOldFigureAsCurrent(t *testing.T) {
	d := newPageDaemon(t)
	savings := d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	d.sync()
	b := openTab(t, d.server.PageURL())
	b.await("#balance-note", "May be out of date: the node is not syncing")
	b.expectNothingCurrent()

	peer := d.world.HonestPeer(t)
	d.run(peer.Addr())
	b.await("#wallets", "Synced")
	b.await("#balance-note", "As of block 110")

	setHidden := func(hidden bool) {
		b.run(fmt.Sprintf(`Object.defineProperty(document, "hidden", {value: %t, configurable: true});
			document.dispatchEvent(new Event("visibilitychange"))`, hidden))
	}
	setHidden(true)
	b.await("#state", "Paused")
	b.expectNothingCurrent()
	setHidden(false)
	b.await("#state", "Synced")

	// The daemon hangs. Nor may one wallet's figures stand under another's name meanwhile.
	b.holdAnswers("v1/")
	b.await("#state", "Not answering")
	b.expectNothingCurrent()
	b.click(savingsButton)
	assert.Empty(t, b.text("#address")+b.text("#confirmed")+b.text("#history"))
	b.releaseAnswers()
	b.await("#address", savings.Address(0, 0))

	world.Must(d.client.NewAddress(spvnode.AddressRequest{Wallet: "savings"}))
	b.await("#address", savings.Address(0, 1))

	require.NoError(t, peer.Close())
	b.await("#state", "No peers")
	b.await("#balance-note", "May be out of date: the node has no peer")
	b.expectNothingCurrent()
}

func TestPageWarnsOfWhatIsNotCounted(t *testing.T) {
	d := newPageDaemon(t)
	d.watchAnother(spvnode.WatchRequest{Wallet: "mistyped", Birthday: spvnode.Birthday{Height: 1100}})
	spaced := d.watchAnother(spvnode.WatchRequest{Wallet: "two  spaces"})
	d.chain.Mine(d.chain.Pay(spaced.Script(0, 60), 7000))
	d.fixture.Options.Mode = spvnode.Compact
	d.sync()

	b := openTab(t, d.server.PageURL())
	b.await("#notices", "watched only from block 1,100")
	b.await("[data-key=beyond-gap]", "0.00007000")
	assert.Regexp(t, "Unproven.*--mempool all", b.text("[data-key=unconfirmed]"))
	assert.Contains(t, evaluate[string](b, `document.querySelector(".command").innerText`),
		"spvnode watch add --wallet 'two  spaces' --gap 61 --birthday 0 'wpkh(", "what is copied must name the same wallet")
}

func TestPageOfAStaleEmptyNode(t *testing.T) {
	d := newPageDaemon(t)
	world.Must(d.client.Unwatch(spvnode.DefaultWallet))

	b := openTab(t, d.server.URL())
	b.await("#outage", "This page needs its link")
	assert.Empty(t, b.text("#main"))
	b.run(fmt.Sprintf("location.href = %q", d.server.PageURL()))
	b.await("#notices", "Nothing is watched yet")
	b.await("#state", "Not syncing")

	d.world = d.world.NewChain(testnet.ChainOptions{Seed: 1, Now: time.Now().AddDate(0, 0, -3)})
	d.chain = d.world.Chain
	d.run(d.world.HonestPeer(t).Addr())
	b.await("#state", "Out of date")
	b.await("#notices", "3 days ago")
	b.await("#balance-note", "May be out of date")
	b.checkLayout("empty")
}
