package pending

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/wallet"
)

const maxStandardSize = 100_000

// An intake passes relayed transactions on to the ledger.
type intake struct {
	ledger Ledger
	chain  Chain
	peers  *roster.Roster
	recent recent
}

// has takes a peer's word that it holds a transaction, and reports whether there
// is no need to fetch it.
func (in *intake) has(id chainhash.Hash) bool {
	switch in.ledger.Status(id) {
	case "":
		tx := in.recent.txs[id]
		return tx != nil && !in.ledger.Needs(tx, in.chain.Height()+1) || tx == nil && in.recent.saw(id)
	case wallet.Confirmed:
	default:
		in.ledger.Held(id, in.peers.Now())
	}
	return true
}

// take reports whether a transaction is new and pays the wallet.
func (in *intake) take(p *roster.Peer, budget *roster.Allowance, id chainhash.Hash, tx *wire.MsgTx) (pays bool) {
	if in.ledger.Status(id) != "" || tx.SerializeSizeStripped() > maxStandardSize || blockchain.CheckTransactionSanity(btcutil.NewTx(tx)) != nil {
		return false
	}
	if tx.HasWitness() { // we ask for none, and one can be stuffed to fill our memory
		tx = wallet.WithoutWitness(tx)
	}
	if !in.ledger.Needs(tx, in.chain.Height()+1) {
		in.recent.remember(id, tx)
		return false
	}
	paid := 0
	for _, out := range tx.TxOut {
		if in.ledger.Scans(out.PkScript, coverage.Never) {
			paid++
		}
	}
	// Each costs filter space, so a peer has a budget.
	const burst, perSecond = 4000, 1 // in inputs, outputs and kilobytes
	if !budget.Spend(in.peers.Now(), float64(len(tx.TxIn)+paid+tx.SerializeSize()/1000), burst, perSecond) {
		in.peers.Notices.Add("peer " + p.Addr + " offers more unconfirmed transactions than are followed: the rest show once they are mined")
		return false
	}
	if in.ledger.Offer(tx, in.chain.Height(), in.peers.Now()) == nil {
		return false
	}
	for _, child := range slices.Clone(in.recent.children[id]) {
		if tx := in.recent.txs[child]; tx != nil {
			in.take(p, budget, child, tx)
		}
	}
	return paid > 0
}
