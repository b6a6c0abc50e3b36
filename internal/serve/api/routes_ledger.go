package api

import "github.com/spvnode/spvnode"

type ledgerBackend interface {
	Wallets() ([]spvnode.Wallet, error)
	Balance(name string) (spvnode.Balance, error)
	BalanceAt(name string, minConf int32) (spvnode.Balance, error)
	UTXOs(name string) ([]spvnode.UTXO, error)
	UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error)
	History(name string) ([]spvnode.Transaction, error)
	HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error)
}

var ledgerOperations = []anyOperation{listWallets, getBalance, listUTXOs, listHistory}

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
		coins, err := r.node.UTXOsAt(q.Wallet, q.MinConf)
		return pageOf(coins, q.pageQuery), err
	},
}

// UTXOs is [spvnode.Node.UTXOs].
func (c *Client) UTXOs(name string) ([]spvnode.UTXO, error) { return c.UTXOsAt(name, 0) }

// UTXOsAt is [spvnode.Node.UTXOsAt].
func (c *Client) UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error) {
	coins, err := listUTXOs.get(c, coinPageQuery{coinQuery: coinQueryOf(name, minConf)})
	return coins.entries, err
}

var listHistory = operation[walletPageQuery, none, page[spvnode.Transaction]]{
	name:    "listHistory",
	method:  get,
	path:    "/v1/history",
	summary: "List transactions, oldest first",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q walletPageQuery, _ none) (page[spvnode.Transaction], error) {
		transactions, total, err := r.node.HistoryPage(q.Wallet, q.Skip, q.limit())
		return page[spvnode.Transaction]{entries: transactions, total: total}, err
	},
}

// History is [spvnode.Node.History].
func (c *Client) History(name string) ([]spvnode.Transaction, error) {
	history, err := listHistory.get(c, wholeList(name))
	return history.entries, err
}

// HistoryPage is [spvnode.Node.HistoryPage].
func (c *Client) HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error) {
	query := walletPageQuery{walletQuery: walletQuery{Wallet: name}, pageQuery: pageQueryOf(skip, limit)}
	history, err := listHistory.get(c, query)
	return history.entries, history.total, err
}
