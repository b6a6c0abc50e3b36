package api

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func (d *daemon) watchAnother(request spvnode.WatchRequest) *testnet.Wallet {
	other := d.chain.NewWallet(testnet.P2WPKH)
	request.Item = other.Descriptor()
	_, err := d.client.Watch(request)
	require.NoError(d.t, err)
	return other
}

func TestPageCallsNoBalanceSyncedThatMayBeOutOfDate(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	d.sync()
	b := openTab(t, d.server.PageURL())
	b.await("#balance-note", "May be out of date: as of block 110, and the node is not syncing")
	assert.NotContains(t, b.text("#wallets"), "Synced")

	peer := d.startPeer(testnet.PeerOptions{})
	d.run(peer.Addr())
	b.await("#wallets", "Synced")
	b.await("#balance-note", "As of block 110")

	setHidden := func(hidden string) {
		evaluate[bool](b, `Object.defineProperty(document, "hidden", {value: `+hidden+`, configurable: true}).dispatchEvent(new Event("visibilitychange"))`)
	}
	setHidden("true")
	b.await("#state", "Paused")
	assert.NotContains(t, evaluate[string](b, "document.title"), "Synced")
	setHidden("false")
	b.await("#state", "Synced")

	require.NoError(t, peer.Close())
	b.await("#balance-note", "May be")
	assert.NotContains(t, b.text("#wallets"), "Synced")
}

func TestPageWarnsOfWhatIsNotCounted(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	d.watchAnother(spvnode.WatchRequest{Wallet: "mistyped", Birthday: spvnode.Birthday{Height: 1100}})
	d.chain.Mine(d.chain.Pay(d.watchAnother(spvnode.WatchRequest{Wallet: "two  spaces"}).Script(0, 60), 7000))
	_, err := d.node.Sync(t.Context(), spvnode.SyncOptions{Connect: []string{d.startPeer(testnet.PeerOptions{}).Addr()}, Mode: spvnode.Compact})
	require.NoError(t, err)

	b := openTab(t, d.server.PageURL())
	b.await("#notices", "watched only from block 1,100")
	assert.Regexp(t, "^Unproven.*--mempool all", b.text("#unconfirmed-note"))
	assert.Contains(t, evaluate[string](b, `document.querySelector(".command").innerText`), "--wallet 'two  spaces'", "what is copied must name the same wallet")
}

func TestPageShowsNoAddressThatIsAnothers(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	savings := d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	d.sync()
	b := openTab(t, d.server.PageURL())
	b.await("#address", d.wallet.Address(0, 0))

	// With its clock stopped, the page cannot pass by letting what it keeps expire.
	evaluate[bool](b, `(now => !!(Date.now = () => now))(Date.now())`)
	_, err := d.client.NewAddress(spvnode.AddressRequest{})
	require.NoError(t, err)
	b.await("#address", d.wallet.Address(0, 1))

	// A slow daemon: requests wait until the test lets them go.
	evaluate[bool](b, `((send, gate) => !!(fetch = (...request) => gate.then(() => send(...request))))(fetch, new Promise(open => { window.release = open }))`)
	b.chooseWallet("savings")
	assert.Empty(t, b.text("#address")+b.text("#confirmed")+b.text("#history"))
	evaluate[bool](b, `!release()`)
	b.await("#address", savings.Address(0, 0))
}
