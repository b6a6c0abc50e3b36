package spvnode

import (
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
)

// A PSBT describes a partially signed transaction (BIP174).
type PSBT struct {
	// These are set only by [Node.DraftSpend] and [Node.DraftBump].
	PSBT      []byte `json:"psbt,omitempty"`       // the file, which JSON has in base64
	Replaces  string `json:"replaces,omitempty"`   // the transaction that it is to replace
	Parent    string `json:"parent,omitempty"`     // or the one that it pays for
	FeeSource string `json:"fee_source,omitempty"` // as in Fees, if the rate is an estimate

	Fee     *int64  `json:"fee_sat"`  // nil unless every input's value is known
	VSize   int     `json:"vsize"`    // at most, once signed; zero if unknown
	FeeRate float64 `json:"fee_rate"` // at least, in sat/vB; zero if unknown

	Inputs   []PSBTInput  `json:"inputs"`
	Outputs  []PSBTOutput `json:"outputs"`
	Complete bool         `json:"complete"` // the script engine accepts every input
	Warnings []string     `json:"warnings"` // for the user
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
	Label   string `json:"label,omitempty"` // what the bitcoin: URI that was paid said
}

// ExplainPSBT says what a binary PSBT pays and whose signatures it lacks. Several
// signed copies of one are merged. Amounts and change are as the ledger has them,
// and a PSBT that disagrees with it is refused.
func (n *Node) ExplainPSBT(psbts ...[]byte) (PSBT, error) {
	return node.Read(n.engine, func(s *node.State) (PSBT, error) {
		summary, err := s.Spendable("").Explain(psbts...)
		if err != nil {
			return PSBT{}, invalid(err)
		}
		return describePSBT(summary), nil
	})
}

func describePSBT(s spend.Summary) PSBT {
	p := PSBT{Fee: s.Fee, VSize: s.VSize, Complete: s.Complete, Warnings: s.Warnings}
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
	if d.Replaces != nil {
		p.Replaces = d.Replaces.String()
	}
	if d.Parent != nil {
		p.Parent = d.Parent.String()
	}
	return p
}
