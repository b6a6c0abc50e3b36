package spvnode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A TxDetail is a transaction in full, and what became of it.
type TxDetail struct {
	Transaction

	// Hex is the serialised transaction. It has its witness only if this node
	// broadcast it, since no txid or merkle proof vouches for one.
	Hex       string `json:"hex"`
	Broadcast bool   `json:"broadcast"` // by this node

	Inputs  []TxOutput `json:"inputs"` // the outputs that it spends; none for a coinbase
	Outputs []TxOutput `json:"outputs"`

	// Descendants are the unconfirmed transactions that build on it, which
	// [Node.Abandon] removes with it.
	Descendants []string `json:"descendants"`
}

// A TxOutput is an output that a transaction makes or spends. Of a stranger's coin
// that it spends, mostly no more is known than TxID and Vout.
type TxOutput struct {
	TxID    string `json:"txid"`
	Vout    uint32 `json:"vout"`
	Address string `json:"address,omitempty"`
	Script  string `json:"script,omitempty"` // in hex
	Value   *int64 `json:"value_sat,omitempty"`
	Label   string `json:"label,omitempty"`

	Mine   bool   `json:"mine"`
	Wallet string `json:"wallet,omitempty"` // if it is mine; the first by name, if several watch it
	Change bool   `json:"change,omitempty"`

	// SpentBy is the confirmed or pending transaction that spends it, if one is known.
	SpentBy string `json:"spent_by,omitempty"`
}

// Tx returns a transaction as the named wallet sees it, or all do if name is empty.
// The node has only those that touch a wallet, conflict with one that does, or that
// it broadcast.
func (n *Node) Tx(name, txid string) (TxDetail, error) {
	id, err := parseTxID(txid)
	if err != nil {
		return TxDetail{}, err
	}
	return readAccount(n, name, func(a account) (TxDetail, error) {
		d, found := a.view().Detail(id)
		if !found {
			err := fmt.Errorf("transaction %s is in no wallet's history", id)
			return TxDetail{}, notFound(advice.Add(err, "if it is new, run `spvnode sync` first"))
		}
		return TxDetail{
			Transaction: a.transaction(d.Entry),
			Hex:         hexOf(d.Tx),
			Broadcast:   d.Local,
			Inputs:      convertAll(d.Inputs, a.txOutput),
			Outputs:     convertAll(d.Outputs, a.txOutput),
			Descendants: convertAll(a.Ledger.Descendants(id), chainhash.Hash.String),
		}, nil
	})
}

func (a account) txOutput(out ledger.Output) TxOutput {
	described := TxOutput{
		TxID:    out.Hash.String(),
		Vout:    out.Index,
		Mine:    out.Wallet != "",
		Wallet:  out.Wallet,
		Change:  out.Change,
		SpentBy: txidOrEmpty(out.SpentBy),
	}
	if out.TxOut != nil {
		described.Address = wallet.Address(out.TxOut.PkScript, a.Params)
		described.Script = hex.EncodeToString(out.TxOut.PkScript)
		described.Value = new(out.TxOut.Value)
	}
	described.Label = a.Labels.OfCoin(out.OutPoint, described.Address)
	return described
}

func parseTxID(txid string) (chainhash.Hash, error) {
	id, err := chainhash.NewHashFromStrStrict(txid)
	if err != nil {
		err := errors.New("a transaction id is 64 hex digits")
		return chainhash.Hash{}, invalid(advice.Add(err, "`spvnode history --search` finds one by its first few"))
	}
	return *id, nil
}

func txidOrEmpty(id *chainhash.Hash) string {
	if id == nil {
		return ""
	}
	return id.String()
}

func hexOf(tx *wire.MsgTx) string {
	var text strings.Builder
	_ = tx.Serialize(hex.NewEncoder(&text)) // a strings.Builder never fails
	return text.String()
}
