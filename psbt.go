package spvnode

import (
	"context"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
)

// A PSBT describes a partially signed transaction (BIP174).
type PSBT struct {
	// PSBT is the file, which JSON has in base64. Only drafts and [Node.CombinePSBT] have it.
	PSBT []byte `json:"psbt,omitempty"`

	Draft string `json:"draft,omitempty"` // the ID of the unsent draft that it is
	Label string `json:"label,omitempty"` // which that gives it once it is sent

	// These are set only by [Node.DraftSpend] and [Node.DraftBump].
	Replaces     string `json:"replaces,omitempty"`          // the transaction that it is to replace
	Parent       string `json:"parent,omitempty"`            // or the one that it pays for
	FeeSource    string `json:"fee_source,omitempty"`        // as in Fees, if the rate is an estimate
	AncestorsFee int64  `json:"ancestors_fee_sat,omitempty"` // the part of Fee that is for unconfirmed ancestors

	Fee     *int64  `json:"fee_sat"`  // nil unless every input's value is known
	VSize   int     `json:"vsize"`    // at most, once signed; zero if unknown
	FeeRate float64 `json:"fee_rate"` // at least, in sat/vB; zero if unknown

	Inputs   []PSBTInput  `json:"inputs"`
	Outputs  []PSBTOutput `json:"outputs"`
	Complete bool         `json:"complete"` // the script engine accepts every input
	Warnings []string     `json:"warnings"` // for the user

	// Alerts are those of the Warnings that say money may go astray: it differs from its
	// draft, repeats or cancels a payment, spends a frozen coin, or pays an unsafe address.
	Alerts []string `json:"alerts,omitempty"`
}

// A PSBTInput is a coin that a PSBT spends.
type PSBTInput struct {
	TxID    string `json:"txid"`
	Vout    uint32 `json:"vout"`
	Value   *int64 `json:"value_sat"` // nil unless the ledger or the parent transaction proves it
	Address string `json:"address"`
	Wallet  string `json:"wallet,omitempty"` // that watches it

	// Signers are named by fingerprint and path, or else by public key. An input
	// that a signer has finalised lists none.
	Complete bool     `json:"complete"`
	Needed   int      `json:"signatures_needed"` // how many of Missing must still sign
	Signed   []string `json:"signed"`
	Missing  []string `json:"missing"`
}

// A PSBTOutput is a payment that a PSBT makes, or its change.
type PSBTOutput struct {
	Address string `json:"address"` // empty if the script has no address form
	Script  string `json:"script"`  // in hex
	Value   int64  `json:"value_sat"`
	Wallet  string `json:"wallet,omitempty"` // that watches it
	Change  bool   `json:"change"`
	Label   string `json:"label,omitempty"` // as its draft has it
}

// ExplainPSBT says what a binary PSBT, of version 0 or 2, pays and whose signatures it
// lacks. Several signed copies of one are merged. Amounts and change are as the ledger
// has them, and a PSBT that disagrees with it is refused.
func (n *Node) ExplainPSBT(psbts ...[]byte) (PSBT, error) {
	explained, err := n.CombinePSBT(context.Background(), psbts...)
	explained.PSBT = nil
	return explained, err
}

// CombinePSBT is [Node.ExplainPSBT] that also returns the copies as one PSBT of version 0,
// with all their fields but the signatures that are invalid.
func (n *Node) CombinePSBT(ctx context.Context, psbts ...[]byte) (PSBT, error) {
	return node.WithWallet(ctx, n.engine, "", func(ctx context.Context, w *spend.Wallet) (PSBT, error) {
		combined, summary, err := w.Combine(ctx, psbts...)
		described := describePSBT(summary)
		described.PSBT = combined
		return described, err
	})
}

func describePSBT(s spend.Summary) PSBT {
	p := PSBT{
		Draft:    s.DraftID,
		Label:    s.Label,
		Fee:      s.Fee,
		VSize:    s.VSize,
		Complete: s.Complete,
		Warnings: s.Warnings,
		Alerts:   s.Alerts,
	}
	if s.Fee != nil && s.VSize > 0 {
		p.FeeRate = fee.RateOf(*s.Fee, s.VSize).Float()
	}
	for _, in := range s.Inputs {
		p.Inputs = append(p.Inputs, PSBTInput(in))
	}
	for _, out := range s.Outputs {
		p.Outputs = append(p.Outputs, PSBTOutput(out))
	}
	return p
}

func describeDraft(d *spend.Draft) PSBT {
	p := describePSBT(d.Summary)
	p.PSBT = d.PSBT
	p.AncestorsFee = d.ForAncestors
	p.Replaces = txidOrEmpty(d.Replaces)
	p.Parent = txidOrEmpty(d.Parent)
	if d.Estimate != nil {
		p.FeeSource = describeFees(*d.Estimate).Source
	}
	return p
}
