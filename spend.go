package spvnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// SpendOptions apply to [Node.DraftSpend] and [Node.DraftBump].
type SpendOptions struct {
	// Wallet is the one whose coins are spent. If empty, it is the only one that
	// could be meant, or else the default one.
	Wallet string `json:"wallet,omitempty"`

	// FeeRate is in satoshis for each virtual byte. If zero it is Normal of
	// [Node.Fees], and the call fails if there is no estimate.
	FeeRate float64 `json:"fee_rate,omitempty"`

	// ChangeAddress replaces a fresh address of the wallet's change branch.
	ChangeAddress string `json:"change_address,omitempty"`

	// TaprootPath says how coins with a script tree will be signed: "key", or the
	// number of a leaf from "1". If empty, the fee is enough for any.
	TaprootPath string `json:"taproot_path,omitempty"`

	// AllowHighFee accepts a rate above 1,000 sat/vB, or a fee above both
	// 50,000 sat and the amount. The limits of 10,000 sat/vB and 0.1 BTC remain.
	AllowHighFee bool `json:"allow_high_fee,omitempty"`
}

// A Payment is one recipient of a [SpendRequest].
type Payment struct {
	Address string `json:"address"`             // or a bitcoin: URI
	Value   int64  `json:"value_sat,omitempty"` // may be zero if the URI has an amount
	All     bool   `json:"all,omitempty"`       // in place of Value: all that is left after the fee
}

// A SpendRequest asks for a transaction to be built.
type SpendRequest struct {
	Payments []Payment `json:"payments"`
	Coins    []string  `json:"coins,omitempty"` // as TXID:INDEX; if any, all of these and no others are spent
	SpendOptions
}

// A BumpRequest asks for a pending transaction to be sped up.
type BumpRequest struct {
	TxID     string `json:"txid"`
	Child    bool   `json:"child,omitempty"`     // build a child even if a replacement is possible
	TakeFrom string `json:"take_from,omitempty"` // the recipient who gets less, in place of the change
	SpendOptions
}

// DraftSpend builds an unsigned transaction for a signer. The wallet must be synced.
// Nothing is sent and no coin is locked, but the draft is remembered, so that a
// later one can warn if it spends the same coin. ctx bounds the wait for an estimate.
func (n *Node) DraftSpend(ctx context.Context, r SpendRequest) (PSBT, error) {
	options, err := r.parse(n.engine.Params)
	payments, paymentsErr := parsePayments(r.Payments, n.engine.Params)
	coins, coinsErr := parseCoins(r.Coins)
	if err = cmp.Or(paymentsErr, coinsErr, err); err != nil {
		return PSBT{}, invalid(err)
	}
	return n.draft(ctx, options.Rate, func(s *node.State, estimate fee.Rate) (*spend.Draft, error) {
		w, err := s.Payer(r.Wallet, s.Ledger.List().Wallets())
		if err != nil {
			return nil, err
		}
		if options.Rate = cmp.Or(options.Rate, estimate); options.Rate == 0 {
			return nil, spend.ErrNoRate
		}
		return w.Spend(payments, coins, options)
	})
}

// DraftBump builds a transaction that speeds up a pending one: a replacement (BIP125)
// for the wallet's own, or else a child that pays for both. Without a FeeRate, a
// replacement pays the estimate or 5 sat/vB more than before, whichever is higher.
func (n *Node) DraftBump(ctx context.Context, r BumpRequest) (PSBT, error) {
	id, err := parseTxID(r.TxID)
	if err != nil {
		return PSBT{}, err
	}
	options := spend.BumpOptions{Child: r.Child}
	if options.Options, err = r.parse(n.engine.Params); err != nil {
		return PSBT{}, invalid(err)
	}
	if options.TakeFrom, err = optionalScript("the address to take from", r.TakeFrom, n.engine.Params); err != nil {
		return PSBT{}, invalid(err)
	}
	return n.draft(ctx, options.Rate, func(s *node.State, estimate fee.Rate) (*spend.Draft, error) {
		record := s.Ledger.Record(id)
		if record == nil {
			return nil, notFound(advice.Add(fmt.Errorf("the ledger has no transaction %s", id), "see `spvnode history`"))
		}
		w, err := s.Payer(r.Wallet, s.Spendable("").Payers(record.Tx))
		if err != nil {
			return nil, err
		}
		options.Estimate = estimate
		return w.Bump(record, options)
	})
}

// draft runs build under the node's lock, and remembers what it made. Unless a
// rate was given, build gets the estimate, which is zero if there is none.
func (n *Node) draft(ctx context.Context, given fee.Rate, build func(*node.State, fee.Rate) (*spend.Draft, error)) (PSBT, error) {
	if given == 0 {
		if _, err := n.Fees(ctx); err != nil {
			return PSBT{}, err
		}
	}
	if err := ctx.Err(); err != nil {
		return PSBT{}, err
	}
	return node.Update(n.engine, func(s *node.State, b *store.Batch) (PSBT, error) {
		estimate := s.FeeEstimate()
		d, err := build(s, estimate.Normal)
		switch {
		case errors.Is(err, ErrNotFound):
			return PSBT{}, err
		case errors.Is(err, spend.ErrNoRate):
			return PSBT{}, invalid(advice.Add(fmt.Errorf("%w: %s", err, describeFees(estimate).Source), "give --fee-rate"))
		case err != nil:
			return PSBT{}, invalid(err)
		}
		p := describeDraft(d)
		if given == 0 && d.Rate == estimate.Normal {
			p.FeeSource = describeFees(estimate).Source
		}
		return p, s.RememberDraft(b, d)
	})
}

func (o SpendOptions) parse(net *chaincfg.Params) (parsed spend.Options, err error) {
	parsed.AllowHighFee = o.AllowHighFee
	if o.FeeRate != 0 {
		if parsed.Rate, err = fee.NewRate(o.FeeRate); err != nil {
			return parsed, err
		}
	}
	if parsed.TaprootPath, err = spend.ParseTaprootPath(o.TaprootPath); err != nil {
		return parsed, err
	}
	parsed.ChangeScript, err = optionalScript("the change address", o.ChangeAddress, net)
	return parsed, err
}

func optionalScript(role, address string, net *chaincfg.Params) ([]byte, error) {
	if address == "" {
		return nil, nil
	}
	script, err := descriptor.Payee(address, net)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", role, err)
	}
	return script, nil
}

func parsePayments(payments []Payment, net *chaincfg.Params) (parsed []spend.Payment, err error) {
	for i, p := range payments {
		payment, err := spend.NewPayment(p.Address, p.Value, p.All, net)
		if err != nil {
			return nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
		parsed = append(parsed, payment)
	}
	return parsed, nil
}

func parseCoins(coins []string) (parsed []wire.OutPoint, err error) {
	for _, coin := range coins {
		txid, vout, _ := strings.Cut(strings.TrimSpace(coin), ":")
		id, idErr := parseTxID(txid)
		index, err := strconv.ParseUint(vout, 10, 32)
		if err != nil || idErr != nil {
			return nil, advice.Add(errors.New("a coin is named as TXID:INDEX, with 64 hex digits and the number of the output"), "see `spvnode utxos`")
		}
		parsed = append(parsed, wire.OutPoint{Hash: id, Index: uint32(index)})
	}
	return parsed, nil
}
