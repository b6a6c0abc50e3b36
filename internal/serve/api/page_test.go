package api

import (
	"net/url"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// newPageDaemon begins a test of the page.
func newPageDaemon(t *testing.T) *daemon {
	t.Parallel()
	needChromium(t)
	return newDaemon(t)
}

func (d *daemon) watchAnother(request spvnode.WatchRequest) *testnet.Wallet {
	other := d.chain.NewWallet(testnet.P2WPKH)
	request.Item = other.Descriptor()
	_, err := d.client.Watch(request)
	require.NoError(d.t, err)
	return other
}

func (d *daemon) label(tx *wire.MsgTx, text string) {
	require.NoError(d.t, d.client.SetLabels(wallet.Label{Type: "tx", Ref: tx.TxID(), Label: text}))
}

func (d *daemon) order(request spvnode.OrderRequest) spvnode.Order {
	order, err := d.client.NewOrder(waiting(d.t), request)
	require.NoError(d.t, err)
	return order
}

func rowOf(tx *wire.MsgTx) string { return `#history [data-key="` + tx.TxID() + `"]` }

// TestPageShowsAShop also makes the picture in the manual.
func TestPageShowsAShop(t *testing.T) {
	d := newPageDaemon(t)
	savings := d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	supplier := d.chain.NewWallet(testnet.P2WPKH)
	d.pay(4)
	float := d.chain.Pay(d.wallet.Script(0, 1), 42_500_000)
	invoice := d.chain.Pay(d.wallet.Script(0, 2), 8_250_000)
	d.chain.MineAmong(20, float, invoice)
	d.chain.MineBlocks(30, 5)
	stock := d.chain.Spend([]testnet.Coin{testnet.CoinOf(invoice, 0)},
		wire.NewTxOut(3_000_000, supplier.Script(0, 0)), wire.NewTxOut(5_249_550, d.wallet.Script(1, 0)))
	transfer := d.chain.Spend([]testnet.Coin{testnet.CoinOf(float, 0)},
		wire.NewTxOut(30_000_000, savings.Script(0, 0)), wire.NewTxOut(12_499_550, d.wallet.Script(1, 1)))
	d.chain.Mine(stock)
	d.chain.Mine(transfer)
	d.label(float, "Opening float")
	d.label(invoice, "Invoice 1042")
	d.run(d.world.HonestPeer(t).Addr(), d.world.HonestPeer(t).Addr())
	d.order(spvnode.OrderRequest{ID: "309", Label: "Order 309", Amount: 125_000})
	d.order(spvnode.OrderRequest{ID: "310", Label: "Order 310", Amount: 380_000})
	d.order(spvnode.OrderRequest{ID: "311", Label: "Order 311", Amount: 64_000})
	d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 3), 125_000))
	require.NoError(t, d.chain.Broadcast(d.chain.Pay(d.wallet.Script(0, 4), 380_000)))

	b := openTab(t, d.server.PageURL())
	b.await("#confirmed", "0.47914106")
	b.await("[data-key=unconfirmed]", "+0.00380000")
	b.await("#state", "Synced")
	b.await("#address", d.wallet.Address(0, 6))
	b.await("#orders [data-state=paid]", "Order 309")
	b.await("#orders [data-state=confirming]", "Order 310")
	b.await("#orders [data-state=unpaid]", "Order 311")
	b.await("#traffic", "merkleblock")
	b.await("#filter", "Target1 in 100,000")
	assert.Positive(t, evaluate[int](b, `(e => e.decode().then(() => e.naturalWidth))(document.getElementById("qr"))`))
	assert.Equal(t, d.server.URL()+"/", evaluate[string](b, "location.href"), "the token must leave the address bar")
	b.checkLayout("shop")

	assert.Regexp(t, `Transfer0\.30000000BTC.* · default → savings`, b.text(rowOf(transfer)+" summary"))
	assert.Contains(t, b.text(rowOf(invoice)+" summary"), " · default")
	b.click(rowOf(stock) + " summary")
	b.await(rowOf(stock)+" dl", "Paid to"+supplier.Address(0, 0)+"0.03000000")
	assert.NotContains(t, b.text(rowOf(stock)+" dl"), d.wallet.Address(1, 0), "change is not a recipient")

	b.await("#history-pager", "1–8 of 10")
	for search, want := range map[string]*wire.MsgTx{"invoice 10": invoice, supplier.Address(0, 0): stock} {
		b.set("#search", search)
		require.True(t, becomes(func() bool { return b.count("#history li") == 1 && b.text(rowOf(want)) != "" }), search)
	}
	b.set("#search", "no such thing")
	b.await("#history", "No transaction matches")
	b.set("#search", "")
	b.set("#order-state", "expired")
	b.await("#orders", "No order is in this state")

	b.click(savingsButton)
	b.await("#confirmed", "0.30000000")
	assert.Equal(t, savings.Address(0, 1), b.text("#address"))
	assert.Equal(t, "into savings", b.text("#payee"))
	assert.Contains(t, b.text(rowOf(transfer)), "+0.30000000")
	b.do(chromedp.Reload())
	b.await("#chosen", "savings")
	world.Must(d.client.Unwatch("savings"))
	b.await("#confirmed", "0.17914106")
}

func TestPageTakesOrdersAndReservations(t *testing.T) {
	d := newPageDaemon(t)
	savings := d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	d.pay(1)
	b := openTab(t, d.server.PageURL())

	// The first address was paid long ago, and the node does not know yet.
	b.await("#receive-note", "until this wallet’s scan has ended")
	assert.Empty(t, b.text("#address"))
	b.click("#order-submit")
	b.await("#order-problem", "scan")
	d.run(d.world.HonestPeer(t).Addr())
	b.await("#address", d.wallet.Address(0, 1))

	// The answer comes late, and after the reader has chosen another wallet.
	b.holdAnswers("v1/addresses")
	b.set("#order-label", "Gift <b>7")
	b.click("#order-submit")
	b.awaitHeldAnswer()
	b.click("#order-submit")
	b.click(savingsButton)
	b.await("#address", savings.Address(0, 0))
	b.releaseAnswers()
	b.await("#reserved", "Gift <b>7Nothing received")
	assert.Equal(t, d.wallet.Address(0, 1), b.text("#address"))
	assert.Equal(t, "into default", b.text("#payee"))
	d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 1), 7000))
	b.await("#reserved", "Received 0.00007000")
	b.click("#order-done")
	b.click(savingsButton)
	b.await("#address", d.wallet.Address(0, 2))
	b.click("#addresses-card summary")
	b.await("#addresses", "Gift <b>70.00007000BTCReserved · defaultReceived")

	// The answer is lost, and asking again makes no second order.
	b.holdAnswers("v1/orders")
	b.set("#order-label", "Order 42")
	b.set("#order-amount", "0.0029")
	b.set("#order-expiry", "3600")
	b.click("#order-submit")
	require.True(t, becomes(func() bool { return world.Must(d.node.NextAddress("")) != d.wallet.Address(0, 2) }))
	b.loseAnswers()
	b.await("#order-problem", "Try again")
	b.await("#order", "Create order")
	b.click("#order-submit")
	b.await("#reserved", "Order 420.00290000BTCUnpaid")
	assert.Equal(t, d.wallet.Address(0, 2), b.text("#address"))
	assert.Equal(t, 1, b.count("#orders li"))

	d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 2), 200_000))
	b.await("#reserved", "Partly paid, 0.00090000BTC missing")
	b.click("#orders summary")
	b.checkLayout("order")
	d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 2), 100_000))
	b.await("#orders [data-state=paid]", "0.00010000BTC too much")
	d.chain.Reorg(1)
	b.await("#orders [data-state]:not([data-state=paid])", "Order 42")

	b.click("#order-done")
	b.await("#address", d.wallet.Address(0, 3))
	b.set("#order-amount", "22000000")
	b.click("#order-submit")
	b.await("#order-problem", "21,000,000 BTC")
	b.click("#orders button")
	b.await("#address", d.wallet.Address(0, 2))
}

func TestPageKeepsTheKeyboardsPlace(t *testing.T) {
	d := newPageDaemon(t)
	d.watchAnother(spvnode.WatchRequest{Wallet: "savings"})
	d.pay(8)
	payment := d.world.Mined(d.world.Payment(1))
	d.run(d.world.HonestPeer(t).Addr())
	b := openTab(t, d.server.PageURL())
	b.await("#history-pager", "of 9")
	press := func(selector string) {
		b.run(`document.querySelector('` + selector + `').focus()`)
		b.do(chromedp.KeyEvent(kb.Enter))
	}

	press(`#wallets button[value="default"]`)
	b.await("#chosen", "default")
	assert.True(t, b.hasFocus(`button[value="default"]`))

	press(rowOf(payment) + " summary")
	d.pay(1)
	b.await(rowOf(payment), "2 confirmations")
	assert.True(t, b.hasFocus(rowOf(payment)+" [open] summary"))
	d.label(payment, "Set from elsewhere")
	b.await(rowOf(payment), "Set from elsewhere")

	press(`#history-pager [data-key="Older"]`)
	b.await("#history-pager", "9–10 of 10")
	assert.True(t, b.hasFocus(`[data-key="Older"][aria-disabled="true"]`))

	b.do(chromedp.EmulateViewport(390, 700))
	assert.True(t, evaluate[bool](b, `[...document.querySelectorAll("section")]
		.filter(card => card.checkVisibility()).map(card => card.getBoundingClientRect().top)
		.every((top, i, tops) => i === 0 || top > tops[i - 1])`), "on a phone, Tab must go down the screen")
}

func TestPageShowsAnyTextAsItIs(t *testing.T) {
	d := newPageDaemon(t)
	const markup = `<script>pwned=1</script><img src=x onerror=pwned=1>`
	const hebrew = "הזמנה 42\u200f"
	for _, name := range []string{markup, "company-savings-2025", "company-savings-2026"} {
		d.watchAnother(spvnode.WatchRequest{Wallet: name})
	}
	hostile := d.chain.Pay(d.wallet.Script(0, 0), 123_45678901)
	friendly := d.chain.Pay(d.wallet.Script(0, 0), 1000)
	d.chain.MineTo(d.wallet.Script(0, 1), hostile, friendly)
	d.label(hostile, markup+"\u2029\u202e=1+1")
	d.label(friendly, hebrew)
	peer := d.startPeer(testnet.PeerOptions{UserAgent: "\x1b[2J" + markup})
	d.run(peer.Addr())

	b := openTab(t, d.server.PageURL())
	b.await("#history", markup+`\u2029\u202e=1+1`)
	assert.Equal(t, hebrew, b.text(rowOf(friendly)+" .title bdi"))
	b.await("#peers", markup)
	b.await("#wallets", markup)
	b.await("[data-key=immature]", "50.0000")
	b.await("#notices", "One peer’s word")
	assert.NotContains(t, b.text("#peers"), "\x1b")
	assert.Zero(t, b.count("main script, main img:not(#qr)"))
	assert.Equal(t, "undefined", evaluate[string](b, "typeof pwned"))
	makeMarkup := `try { document.createElement("p").innerHTML = "<b>" } catch (e) { e.name }`
	assert.Equal(t, "TypeError", evaluate[string](b, makeMarkup), "the policy must forbid making markup of strings")

	chinese := strings.Repeat("漢", 255)
	order := d.order(spvnode.OrderRequest{Label: chinese, Amount: 1000})
	require.Contains(t, order.URI, url.QueryEscape(chinese))
	b.await("#orders", chinese)
	b.click("#orders button")
	b.await("#receive-note", "too long for the code")
	assert.Positive(t, evaluate[int](b, `(e => e.decode().then(() => e.naturalWidth))(document.getElementById("qr"))`))

	d.fixture.MayBlame(peer)
	peer.SetFaults(testnet.Faults{ForgeProofs: true})
	d.pay(1)
	b.await("#notices", "Peer "+peer.Addr()+" misbehaved")
	b.await("#balance-note.warn", ": ")
	b.click("#history summary")
	b.checkLayout("trouble")
	b.do(chromedp.EmulateViewport(390, 700))
	assert.True(t, evaluate[bool](b, `[...document.querySelectorAll("#wallets .name bdi")]
		.every(name => name.getBoundingClientRect().right <= name.closest("button").getBoundingClientRect().right)`),
		"each name must be there to its end")
}
