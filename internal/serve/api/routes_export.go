package api

import (
	"bytes"
	"context"
	"encoding/csv"
	"io"
	"strconv"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/dates"
	"github.com/spvnode/spvnode/internal/text/safetext"
	"github.com/spvnode/spvnode/internal/text/units"
)

type exportQuery struct {
	walletQuery
	Since string `query:"since" doc:"the first day, month or year to include, in UTC, or an RFC 3339 time"`
	Until string `query:"until" doc:"the last day, month or year to include, or the RFC 3339 time to stop before"`
}

func serveExport(r *request, q exportQuery, _ none) ([]spvnode.ExportRow, error) {
	request := spvnode.ExportRequest{Wallet: q.Wallet}
	var err error
	if q.Since != "" {
		if request.Since, _, err = dates.ParsePeriod(q.Since); err != nil {
			return nil, failf(kindInvalid, "since: %v", err)
		}
	}
	if q.Until != "" {
		if _, request.Until, err = dates.ParsePeriod(q.Until); err != nil {
			return nil, failf(kindInvalid, "until: %v", err)
		}
	}
	return r.node.Export(r.Context(), request)
}

var export = operation[exportQuery, none, []spvnode.ExportRow]{
	name:    "export",
	method:  get,
	path:    "/v1/export",
	summary: "Get the books: a row for each confirmed payment in or out, with a running balance",
	scope:   scopeRead,
	queue:   queueLists,
	serve:   serveExport,
}

// Export is [spvnode.Node.Export].
func (c *Client) Export(ctx context.Context, request spvnode.ExportRequest) ([]spvnode.ExportRow, error) {
	query := exportQuery{
		walletQuery: walletQuery{Wallet: request.Wallet},
		Since:       timeOrEmpty(request.Since),
		Until:       timeOrEmpty(request.Until),
	}
	return export.call(ctx, c, query, none{})
}

func timeOrEmpty(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

var exportCSV = operation[exportQuery, none, raw]{
	name:        "exportCSV",
	method:      get,
	path:        "/v1/export.csv",
	summary:     "Get the books as CSV that a spreadsheet opens safely",
	scope:       scopeRead,
	queue:       queueLists,
	contentType: "text/csv; charset=utf-8",
	serve: func(r *request, q exportQuery, _ none) (raw, error) {
		rows, err := serveExport(r, q, none{})
		if err != nil {
			return nil, err
		}
		var text bytes.Buffer
		err = WriteExportCSV(&text, rows)
		return rawBytes(text.Bytes()), err
	},
}

// WriteExportCSV writes the books under a header. Users' text stays text in a spreadsheet.
func WriteExportCSV(w io.Writer, rows []spvnode.ExportRow) error {
	records := [][]string{{
		"time_utc", "height", "txid", "vout", "wallet", "type", "order", "label", "address",
		"payment_sat", "fee_sat", "amount_sat", "amount_btc", "balance_sat",
	}}
	for _, row := range rows {
		var vout string
		if row.Vout != nil {
			vout = strconv.FormatUint(uint64(*row.Vout), 10)
		}
		records = append(records, []string{
			row.Time.UTC().Format(time.DateTime),
			strconv.Itoa(int(row.Height)),
			row.TxID,
			vout,
			safetext.Cell(row.Wallet),
			row.Type,
			safetext.Cell(row.Order),
			safetext.Cell(row.Label),
			row.Address,
			strconv.FormatInt(row.Payment, 10),
			strconv.FormatInt(row.Fee, 10),
			strconv.FormatInt(row.Amount, 10),
			units.BTC(row.Amount),
			strconv.FormatInt(row.Balance, 10),
		})
	}
	return csv.NewWriter(w).WriteAll(records)
}
