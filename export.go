package spvnode

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/wallet"
)

// An ExportRequest selects the books of a wallet for a time.
type ExportRequest struct {
	Wallet string    // all if empty
	Since  time.Time // the first moment included; zero for no limit
	Until  time.Time // the first moment left out; zero for no limit
}

// An ExportRow is one confirmed payment into a wallet or out of it. Change has none.
type ExportRow struct {
	// Time is that of its block, or of an earlier row's if that is later, as blocks'
	// times are not always in order.
	Time   time.Time `json:"time"`
	Height int32     `json:"height"`
	TxID   string    `json:"txid"`
	Vout   *uint32   `json:"vout"` // nil unless the row is one output
	Wallet string    `json:"wallet"`

	// Type is "received", "sent", "transfer" (between two of the exported wallets, with
	// a row for each), "fee" (all outputs came back) or "joint" (others gave inputs too,
	// so only the net effect is known).
	Type string `json:"type"`

	Order   string `json:"order"` // the ID of the order that the address is for
	Label   string `json:"label"`
	Address string `json:"address"`

	// Amount is Payment less Fee: what the row adds to Balance. A transaction's whole
	// fee is on its first row out.
	Payment int64 `json:"payment_sat"` // negative if it left the wallet
	Fee     int64 `json:"fee_sat"`
	Amount  int64 `json:"amount_sat"`
	Balance int64 `json:"balance_sat"` // of all exported wallets after the row, with immature coins
}

// Export returns the books: a row for each confirmed payment in or out, oldest first.
// Their amounts add up to the change in the balance. A coin that several wallets watch
// counts once, for the first by name.
func (n *Node) Export(ctx context.Context, request ExportRequest) ([]ExportRow, error) {
	if !request.Until.IsZero() && !request.Until.After(request.Since) {
		return nil, invalid(errors.New("the time to export ends before it begins"))
	}
	const attempts = 5
	for range attempts {
		rows, err := n.exportOnce(ctx, request)
		if !errors.Is(err, node.ErrOutdated) {
			return rows, err
		}
	}
	return nil, node.ErrOutdated
}

// A datedEntry is a confirmed transaction with its [ExportRow.Time].
type datedEntry struct {
	wallet.Entry
	time time.Time
}

// exportOnce reads the history in parts, so that the node goes on working. It fails
// with [node.ErrOutdated] if a reorg or a rescan changes a part before it is read.
func (n *Node) exportOnce(ctx context.Context, request ExportRequest) ([]ExportRow, error) {
	outline, err := n.outline(request.Wallet)
	if err != nil {
		return nil, err
	}
	entries, balance := request.selectFrom(outline)
	rows := []ExportRow{}
	for more, err := range readInParts(ctx, n, request.Wallet, entries, account.exportRows) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, more...)
	}
	for i := range rows {
		balance += rows[i].Amount
		rows[i].Balance = balance
	}
	return rows, nil
}

// selectFrom returns the confirmed transactions of the requested time, and the
// balance before them.
func (r ExportRequest) selectFrom(history []wallet.Entry) (selected []datedEntry, opening int64) {
	var latest int64
	for _, e := range history {
		if e.Block == nil {
			break
		}
		latest = max(latest, e.Block.Time)
		when := time.Unix(latest, 0).UTC()
		switch {
		case when.Before(r.Since):
			opening += e.Net
		case r.Until.IsZero() || when.Before(r.Until):
			selected = append(selected, datedEntry{Entry: e, time: when})
		}
	}
	return selected, opening
}

func (a account) exportRows(entries []datedEntry) ([]ExportRow, error) {
	var rows []ExportRow
	for _, e := range entries {
		d, found := a.view().Detail(e.ID)
		if !found || d.Block == nil || d.Block.Hash != e.Block.Hash || d.Net != e.Net {
			return nil, node.ErrOutdated
		}
		for _, m := range d.Movements() {
			row, err := a.exportRow(e, m)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

func (a account) exportRow(e datedEntry, m ledger.Movement) (ExportRow, error) {
	row := ExportRow{
		Time:    e.time,
		Height:  e.Block.Height,
		TxID:    e.ID.String(),
		Wallet:  m.Wallet,
		Type:    string(m.Kind),
		Payment: m.Value,
		Fee:     m.Fee,
		Amount:  m.Value - m.Fee,
	}
	row.Label = a.Labels.OfTx(row.TxID)
	if m.Output == nil {
		return row, nil
	}
	row.Vout = new(m.Output.Index)
	row.Address = wallet.Address(m.Output.TxOut.PkScript, a.Params)
	row.Label = cmp.Or(a.Labels.OfCoin(m.Output.OutPoint, row.Address), row.Label)
	if m.Value <= 0 {
		return row, nil
	}
	var err error
	row.Order, err = a.OrderIDOf(row.Address)
	return row, err
}
