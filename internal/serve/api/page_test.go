package api

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func TestPageShowsTheWallets(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	savings := d.chain.NewWallet(testnet.P2TR)
	_, err := d.client.Watch(spvnode.WatchRequest{Item: savings.Descriptor(), Wallet: "savings"})
	require.NoError(t, err)

	d.pay(5)
	salary := d.chain.Pay(d.wallet.Script(0, 1), 42_500_000)
	invoice := d.chain.Pay(d.wallet.Script(0, 2), 1_250_000)
	rent := d.chain.Sweep(testnet.CoinOf(invoice, 0))
	d.chain.MineAmong(20, salary, invoice)
	d.chain.MineBlocks(30, 5)
	d.chain.MineAmong(20, d.chain.Pay(savings.Script(0, 0), 100_000_000))
	d.chain.Mine(rent)
	order := d.chain.Pay(d.wallet.Script(0, 3), 380_000)
	require.NoError(t, d.chain.Broadcast(order))
	require.NoError(t, d.client.SetLabels(
		wallet.Label{Type: "tx", Ref: salary.TxID(), Label: "Salary"}, wallet.Label{Type: "tx", Ref: invoice.TxID(), Label: "Invoice 1042"},
		wallet.Label{Type: "tx", Ref: rent.TxID(), Label: "Rent"}, wallet.Label{Type: "tx", Ref: order.TxID(), Label: "Order 311"},
	))
	d.run(d.startBtcd().Addr(), d.startPeer(testnet.PeerOptions{}).Addr())

	b := openTab(t, d.server.PageURL())
	b.await("#state", "Synced")
	b.await("#confirmed", "1.42550010")
	b.await("#unconfirmed", "+0.00380000")
	b.await("#address", d.wallet.Address(0, 4))
	b.await("#peers", "btcd")
	b.await("#traffic", "merkleblock")
	b.await("#fill-text", "% of bits set")
	b.await("#filter", "Target1 in 100,000")
	assert.Positive(t, evaluate[int](b, `(e => e.decode().then(() => e.naturalWidth))(document.getElementById("qr"))`))
	assert.Equal(t, d.server.URL()+"/", evaluate[string](b, "location.href"), "the token must leave the address bar")
	b.checkLayout("wallet")

	b.await("#history-count", "1–8 of 10")
	b.await("#history summary", "Order 311")
	assert.Equal(t, 8, b.count("#history li"))
	b.do(chromedp.Click("#older"))
	b.await("#history-count", "9–10 of 10")
	assert.Contains(t, b.text("#history li:last-child"), "+0.00010000")

	b.await("#wallets", "savings1.00000000BTCSynced")
	b.do(chromedp.Click(`#wallets button[value="savings"]`))
	b.await("#confirmed", "1.00000000")
	assert.Contains(t, b.text("#history"), "2 confirmations")
	b.chooseWallet("")
	b.await("#confirmed", "1.42550010")
	b.chooseWallet("savings")
	b.await("#confirmed", "1.00000000")
	assert.Equal(t, savings.Address(0, 1), b.text("#address"))
	assert.Equal(t, "into savings", b.text("#payee"))
	assert.Equal(t, "1 transaction", b.text("#history-count"))
	_, err = d.client.Unwatch("savings")
	require.NoError(t, err)
	b.await("#confirmed", "0.42550010")

	b.do(chromedp.Reload())
	b.await("#confirmed", "0.42550010")

	addr := d.addr()
	require.NoError(t, d.server.Close())
	b.await("#link", "The daemon is not answering")
	assert.Equal(t, "Offline", b.text("#state"))
	b.checkLayout("offline")
	d.serve(Config{Addr: addr})
	b.await("#link", "This page needs its link")
	evaluate[string](b, "location.href = '"+d.server.PageURL()+"'")
	b.await("#state", "Synced")
	assert.Empty(t, b.text("#link"))
}

func TestPageTakesAnOrderAndWarnsOfGaps(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	d.run(d.startPeer(testnet.PeerOptions{}).Addr())
	b := openTab(t, d.server.PageURL())
	b.await("#address", d.wallet.Address(0, 0))

	b.do(chromedp.SendKeys("#order-label", "Order <b>42"), chromedp.SendKeys("#order-amount", "0.0029"), chromedp.Click("#new-address"))
	b.await("#reserved", "Address 0 is reserved for Order <b>42, asking 0.00290000")
	assert.Equal(t, d.wallet.Address(0, 0), b.text("#address"))
	d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 0), 290_000), d.chain.Pay(d.wallet.Script(0, 60), 7000))
	b.await("#history", "Order <b>42")
	b.await("#history", "1 confirmation")
	b.await("#beyond-gap", "0.00007000")
	b.await("#notices", "spvnode watch add --wallet default --gap 60 --birthday 0 'wpkh(")
	assert.Equal(t, d.wallet.Address(0, 0), b.text("#address"), "a reserved address stays until it is dismissed")
	b.do(chromedp.Click("#history summary"))
	b.await("#history dl", d.wallet.Address(0, 0))
	b.checkLayout("order")

	b.do(chromedp.Click("#order-done"))
	b.await("#address", d.wallet.Address(0, 1))
	b.do(chromedp.SendKeys("#order-amount", "22000000"), chromedp.Click("#new-address"))
	b.await("#order-problem", "21,000,000 BTC")
}

func TestPageKeepsHostileTextAsTextAndWarns(t *testing.T) {
	t.Parallel()
	needChromium(t)
	const markup = `<script>pwned=1</script><img src=x onerror=pwned=1>`
	d := newDaemon(t)
	_, err := d.client.Watch(spvnode.WatchRequest{Item: d.chain.NewWallet(testnet.P2PKH).Descriptor(), Wallet: markup})
	require.NoError(t, err)
	payment := d.chain.Pay(d.wallet.Script(0, 0), 123_45678901)
	d.chain.MineTo(d.wallet.Script(0, 1), payment)
	require.NoError(t, d.client.SetLabels(wallet.Label{Type: "tx", Ref: payment.TxID(), Label: markup + "\u2029\u202e=1+1"}))
	peer := d.startPeer(testnet.PeerOptions{UserAgent: "\x1b[2J" + markup})
	d.run(peer.Addr())

	b := openTab(t, d.server.PageURL())
	b.await("#history", markup+`\u2029\u202e=1+1`)
	b.await("#peers", markup)
	b.await("#wallet", markup)
	b.await("#immature", "50.00000000")
	b.await("#notices", "One peer’s word")
	assert.NotContains(t, b.text("#peers"), "\x1b")
	assert.Zero(t, b.count("main script, main img:not(#qr)"))
	assert.Equal(t, "undefined", evaluate[string](b, "typeof pwned"))
	assert.Equal(t, "TypeError", evaluate[string](b, `try { document.createElement("p").innerHTML = "<b>" } catch (e) { e.name }`),
		"the policy must forbid making markup of strings")

	d.fixture.MayBlame(peer)
	peer.SetFaults(testnet.Faults{ForgeProofs: true})
	d.pay(1)
	b.await("#notices", "Peer "+peer.Addr()+" misbehaved")
	b.await("#notices", "The node is stuck")
	b.await("#balance-note", "May be incomplete")
	b.await("#state", "Stuck")
	b.do(chromedp.Click("#history summary"))
	b.checkLayout("trouble")
}

func TestPageOfAStaleEmptyNode(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	_, err := d.client.Unwatch(spvnode.DefaultWallet)
	require.NoError(t, err)

	b := openTab(t, d.server.URL())
	b.await("#link", "This page needs its link")
	assert.Empty(t, b.text("#main"))
	evaluate[string](b, "location.href = '"+d.server.PageURL()+"'")
	b.await("#notices", "Nothing is watched yet")
	assert.Equal(t, "Not syncing", b.text("#state"))

	d.world = d.world.NewChain(testnet.ChainOptions{Seed: 1, Now: time.Now().AddDate(0, 0, -3)})
	d.chain = d.world.Chain
	d.run(d.startPeer(testnet.PeerOptions{}).Addr())
	b.await("#state", "Out of date")
	b.await("#notices", "3 days ago")
	b.await("#balance-note", "May be out of date")
	b.checkLayout("empty")
}
