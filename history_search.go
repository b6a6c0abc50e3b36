package spvnode

import (
	"context"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
)

// SearchHistory is [Node.HistoryPage] for the transactions that match text: as a part
// of their id, of an address or of a label, in any case, or as an amount in BTC or
// satoshis, with or without its unit. It reads the whole history.
func (n *Node) SearchHistory(ctx context.Context, name, text string, skip, limit int) (
	page []Transaction, total int, err error,
) {
	search := newHistorySearch(text)
	if search.text == "" || skip < 0 {
		return n.HistoryPage(name, skip, limit)
	}
	outline, err := n.outline(name)
	if err != nil {
		return nil, 0, err
	}
	found := []Transaction{}
	for transactions, err := range readInParts(ctx, n, name, outline, account.transactions) {
		if err != nil {
			return nil, 0, err
		}
		for _, t := range transactions {
			if search.matches(t) {
				found = append(found, t)
			}
		}
	}
	from, to := ledger.PageBounds(len(found), skip, limit)
	return found[from:to], len(found), nil
}

// transactions leaves out those that have gone since the outline was made.
func (a account) transactions(outline []wallet.Entry) ([]Transaction, error) {
	var transactions []Transaction
	for _, brief := range outline {
		if e, found := a.view().Entry(brief.ID); found {
			transactions = append(transactions, a.transaction(e))
		}
	}
	return transactions, nil
}

type historySearch struct {
	text    string  // in lower case
	amounts []int64 // that the text may mean
}

func newHistorySearch(text string) historySearch {
	s := historySearch{text: strings.ToLower(strings.TrimSpace(text))}
	number := strings.ReplaceAll(strings.TrimLeft(s.text, "+-"), ",", "")
	for _, unit := range []string{"", "sat", "btc"} {
		if amount, err := units.ParseAmount(number + unit); err == nil {
			s.amounts = append(s.amounts, amount)
		}
	}
	return s
}

func (s historySearch) matches(t Transaction) bool {
	if s.isIn(t.TxID) || s.isIn(t.Label) || s.isAmount(t.Net) {
		return true
	}
	for _, r := range slices.Concat(t.Payments.Items(), t.Recipients.Items()) {
		if s.isIn(r.Address) || s.isIn(r.Label) || s.isAmount(r.Amount) {
			return true
		}
	}
	return false
}

func (s historySearch) isIn(text string) bool { return strings.Contains(strings.ToLower(text), s.text) }

func (s historySearch) isAmount(amount int64) bool {
	return slices.Contains(s.amounts, max(amount, -amount))
}
