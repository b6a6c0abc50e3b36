package spvnode

import (
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// SpendOptions apply to [Node.DraftSpend] and [Node.DraftBump].
type SpendOptions struct {
	// Wallet is the one whose coins are spent. If empty, it is the only one that
	// could be meant, or else the default one.
	Wallet string `json:"wallet,omitempty"`

	// FeeRate is in satoshis for each virtual byte, from 0.1. It holds for the transaction
	// together with its unconfirmed ancestors. If zero it is Normal of [Node.Fees], and
	// the call fails if there is no estimate.
	FeeRate float64 `json:"fee_rate,omitempty"`

	// ChangeAddress replaces a fresh address of the wallet's change branch.
	ChangeAddress string `json:"change_address,omitempty"`

	// TaprootPath says how coins with a script tree will be signed: "key", or the
	// number of a leaf from "1". If empty, the fee is enough for any.
	TaprootPath string `json:"taproot_path,omitempty"`

	// Timelock chooses a time-locked path of a miniscript, by the number in its older() or
	// after(). Only coins for which that is open are spent. If zero, the path needs no
	// timelock, or else the earliest.
	Timelock uint32 `json:"timelock,omitempty"`

	// AllowHighFee accepts a rate above 1,000 sat/vB, an estimate above 100, or a fee above
	// both 50,000 sat and the amount. The limits of 10,000 sat/vB and 0.1 BTC remain.
	AllowHighFee bool `json:"allow_high_fee,omitempty"`

	// Label becomes the transaction's when it is sent.
	Label string `json:"label,omitempty"`

	// DryRun builds the same PSBT, but keeps no draft and so no label.
	DryRun bool `json:"dry_run,omitempty"`
}

// A Payment is one recipient of a [SpendRequest].
type Payment struct {
	Address string `json:"address"`             // or a bitcoin: URI
	Value   int64  `json:"value_sat,omitempty"` // may be zero if the URI has an amount
	All     bool   `json:"all,omitempty"`       // in place of Value: all that is left after the fee
	Label   string `json:"label,omitempty"`     // of its output; if empty, the URI's
}

// A SpendRequest asks for a transaction to be built.
type SpendRequest struct {
	Payments []Payment `json:"payments"`
	Coins    []string  `json:"coins,omitempty"` // as TXID:INDEX; if any, all of these and no others are spent
	SpendOptions
}

// A BumpRequest asks for an unconfirmed transaction to be sped up or cancelled.
type BumpRequest struct {
	TxID     string `json:"txid"`
	Child    bool   `json:"child,omitempty"`     // build a child even if a replacement is possible
	TakeFrom string `json:"take_from,omitempty"` // the recipient who gets less, in place of the change
	Cancel   bool   `json:"cancel,omitempty"`    // replace it by one that sends the money back to the wallet
	SpendOptions
}

// DraftSpend builds an unsigned transaction for a signer. The wallet must be synced.
// Nothing is sent, but the draft is remembered: see [Node.Drafts]. ctx bounds the work,
// and the wait for an estimate.
func (n *Node) DraftSpend(ctx context.Context, r SpendRequest) (PSBT, error) {
	payments, err := parsePayments(r.Payments, n.engine.Params)
	if err != nil {
		return PSBT{}, invalid(err)
	}
	coins, err := parseCoins(r.Coins)
	if err != nil {
		return PSBT{}, invalid(err)
	}
	options, err := r.parse(n.engine.Params)
	if err != nil {
		return PSBT{}, invalid(err)
	}
	return n.draft(ctx, r.SpendOptions, node.DraftRequest{
		Build: func(ctx context.Context, w *spend.Wallet) (*spend.Draft, error) {
			return w.Spend(ctx, payments, coins, options)
		},
	})
}

// DraftBump builds a transaction that speeds up an unconfirmed one: a replacement (BIP125)
// for the wallet's own, or else a child that pays for both. Without a FeeRate, a
// replacement pays the estimate or 5 sat/vB more than before, whichever is higher. Once
// sent, it has the labels of the original.
func (n *Node) DraftBump(ctx context.Context, r BumpRequest) (PSBT, error) {
	id, err := parseTxID(r.TxID)
	if err != nil {
		return PSBT{}, err
	}
	common, err := r.parse(n.engine.Params)
	if err != nil {
		return PSBT{}, invalid(err)
	}
	takeFrom, err := optionalScript("the address to take from", r.TakeFrom, n.engine.Params)
	if err != nil {
		return PSBT{}, invalid(err)
	}
	options := spend.BumpOptions{Options: common, Child: r.Child, TakeFrom: takeFrom, Cancel: r.Cancel}
	return n.draft(ctx, r.SpendOptions, node.DraftRequest{
		Bumps: &id,
		Build: func(ctx context.Context, w *spend.Wallet) (*spend.Draft, error) { return w.Bump(ctx, id, options) },
	})
}

// draft first gets an estimate, unless a rate was given.
func (n *Node) draft(ctx context.Context, o SpendOptions, r node.DraftRequest) (PSBT, error) {
	var fees Fees
	if o.FeeRate == 0 {
		var err error
		fees, err = n.Fees(ctx)
		if err != nil {
			return PSBT{}, err
		}
	}
	r.Wallet = o.Wallet
	r.DryRun = o.DryRun
	draft, err := n.engine.Draft(ctx, r)
	if errors.Is(err, spend.ErrNoRate) {
		return PSBT{}, advice.Add(fmt.Errorf("%w: %s", err, fees.Source), "give --fee-rate")
	}
	if err != nil {
		return PSBT{}, err
	}
	described := describeDraft(draft)
	if o.DryRun {
		described.Draft = ""
	}
	return described, nil
}

func (o SpendOptions) parse(net *chaincfg.Params) (spend.Options, error) {
	parsed := spend.Options{Timelock: o.Timelock, AllowHighFee: o.AllowHighFee, Label: o.Label}
	var err error
	if o.FeeRate != 0 {
		parsed.Rate, err = fee.NewRate(o.FeeRate)
		if err != nil {
			return spend.Options{}, err
		}
	}
	parsed.TaprootPath, err = spend.ParseTaprootPath(o.TaprootPath)
	if err != nil {
		return spend.Options{}, err
	}
	parsed.ChangeScript, err = optionalScript("the change address", o.ChangeAddress, net)
	if err != nil {
		return spend.Options{}, err
	}
	return parsed, label.CheckText(o.Label)
}

func optionalScript(role, address string, net *chaincfg.Params) ([]byte, error) {
	if address == "" {
		return nil, nil
	}
	script, err := spend.ParsePayee(address, net)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", role, err)
	}
	return script, nil
}

func parsePayments(payments []Payment, net *chaincfg.Params) ([]spend.Payment, error) {
	var parsed []spend.Payment
	for i, p := range payments {
		payment, err := spend.Recipient{To: p.Address, Value: p.Value, All: p.All, Label: p.Label}.Payment(net)
		if err != nil {
			return nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
		parsed = append(parsed, payment)
	}
	return parsed, nil
}

func parseCoins(coins []string) ([]wire.OutPoint, error) {
	var parsed []wire.OutPoint
	for _, text := range coins {
		coin, err := spend.ParseCoin(text)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, coin)
	}
	return parsed, nil
}
