package api

import (
	"context"

	"github.com/spvnode/spvnode"
)

type ledgerBackend interface {
	Wallets() ([]spvnode.Wallet, error)
	Balance(name string) (spvnode.Balance, error)
	BalanceAt(name string, minConf int32) (spvnode.Balance, error)
	UTXOs(name string) ([]spvnode.UTXO, error)
	UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error)
	UTXOPage(name string, minConf int32, skip, limit int) (page []spvnode.UTXO, total int, err error)
	History(name string) ([]spvnode.Transaction, error)
	HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error)
	SearchHistory(ctx context.Context, name, text string, skip, limit int) ([]spvnode.Transaction, int, error)
	Tx(name, txid string) (spvnode.TxDetail, error)
	Export(ctx context.Context, request spvnode.ExportRequest) ([]spvnode.ExportRow, error)
}

var ledgerOperations = []anyOperation{listWallets, getBalance, listUTXOs, listHistory, getTx, export, exportCSV}

var listWallets = operation[none, none, []spvnode.Wallet]{
	name:    "listWallets",
	method:  get,
	path:    "/v1/wallets",
	summary: "List the wallets, with their balances",
	scope:   scopeRead,
	serve:   func(r *request, _, _ none) ([]spvnode.Wallet, error) { return r.node.Wallets() },
}

// Wallets is [spvnode.Node.Wallets].
func (c *Client) Wallets() ([]spvnode.Wallet, error) { return listWallets.get(c, none{}) }

type coinQuery struct {
	walletQuery
	MinConf int32 `query:"min_conf" doc:"count only coins with at least this many confirmations"`
}

func coinQueryOf(wallet string, minConf int32) coinQuery {
	return coinQuery{walletQuery: walletQuery{Wallet: wallet}, MinConf: minConf}
}

var getBalance = operation[coinQuery, none, spvnode.Balance]{
	name:    "getBalance",
	method:  get,
	path:    "/v1/balance",
	summary: "Get a balance, which may be incomplete unless synced is true",
	scope:   scopeRead,
	serve: func(r *request, q coinQuery, _ none) (spvnode.Balance, error) {
		return r.node.BalanceAt(q.Wallet, q.MinConf)
	},
}

// Balance is [spvnode.Node.Balance].
func (c *Client) Balance(name string) (spvnode.Balance, error) { return c.BalanceAt(name, 0) }

// BalanceAt is [spvnode.Node.BalanceAt].
func (c *Client) BalanceAt(name string, minConf int32) (spvnode.Balance, error) {
	return getBalance.get(c, coinQueryOf(name, minConf))
}

type coinPageQuery struct {
	coinQuery
	pageQuery
}

var listUTXOs = operation[coinPageQuery, none, page[spvnode.UTXO]]{
	name:    "listUTXOs",
	method:  get,
	path:    "/v1/utxos",
	summary: "List unspent coins, oldest first",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q coinPageQuery, _ none) (page[spvnode.UTXO], error) {
		return pageFrom(r.node.UTXOPage(q.Wallet, q.MinConf, q.Skip, q.limit()))
	},
}

// UTXOs is [spvnode.Node.UTXOs].
func (c *Client) UTXOs(name string) ([]spvnode.UTXO, error) { return c.UTXOsAt(name, 0) }

// UTXOsAt is [spvnode.Node.UTXOsAt].
func (c *Client) UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error) {
	coins, _, err := c.UTXOPage(name, minConf, 0, -1)
	return coins, err
}

// UTXOPage is [spvnode.Node.UTXOPage].
func (c *Client) UTXOPage(name string, minConf int32, skip, limit int) (page []spvnode.UTXO, total int, err error) {
	query := coinPageQuery{coinQuery: coinQueryOf(name, minConf), pageQuery: pageQueryOf(skip, limit)}
	coins, err := listUTXOs.get(c, query)
	return coins.entries, coins.total, err
}

type historyQuery struct {
	walletPageQuery
	Search string `query:"search" doc:"list only those with this in their id, an address or a label, or of this amount"`
}

var listHistory = operation[historyQuery, none, page[spvnode.Transaction]]{
	name:    "listHistory",
	method:  get,
	path:    "/v1/history",
	summary: "List transactions, oldest first",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q historyQuery, _ none) (page[spvnode.Transaction], error) {
		return pageFrom(r.node.SearchHistory(r.Context(), q.Wallet, q.Search, q.Skip, q.limit()))
	},
}

// History is [spvnode.Node.History].
func (c *Client) History(name string) ([]spvnode.Transaction, error) {
	history, _, err := c.HistoryPage(name, 0, -1)
	return history, err
}

// HistoryPage is [spvnode.Node.HistoryPage].
func (c *Client) HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error) {
	return c.SearchHistory(context.Background(), name, "", skip, limit)
}

// SearchHistory is [spvnode.Node.SearchHistory].
func (c *Client) SearchHistory(ctx context.Context, name, text string, skip, limit int) (
	page []spvnode.Transaction, total int, err error,
) {
	query := historyQuery{walletPageQuery: walletPageQueryOf(name, skip, limit), Search: text}
	history, err := listHistory.call(ctx, c, query, none{})
	return history.entries, history.total, err
}

type txQuery struct {
	walletQuery
	txidQuery
}

var getTx = operation[txQuery, none, spvnode.TxDetail]{
	name:    "getTx",
	method:  get,
	path:    "/v1/tx",
	summary: "Get a transaction in full, and what became of it",
	scope:   scopeRead,
	serve:   func(r *request, q txQuery, _ none) (spvnode.TxDetail, error) { return r.node.Tx(q.Wallet, q.TxID) },
}

// Tx is [spvnode.Node.Tx].
func (c *Client) Tx(name, txid string) (spvnode.TxDetail, error) {
	return getTx.get(c, txQuery{walletQuery: walletQuery{Wallet: name}, txidQuery: txidQuery{TxID: txid}})
}
