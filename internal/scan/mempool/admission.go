package mempool

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

const maxStandardSize = 100_000

// admission decides which relayed transactions go to the ledger.
type admission struct {
	ledger  Ledger
	chain   Chain
	peers   *peers.Set
	holders *holders
	recent  recentTxs
}

func (a *admission) ledgerNeeds(tx *wire.MsgTx) bool { return a.ledger.Needs(tx, a.chain.Height()+1) }

// noteAnnounced records that a peer at our tip holds a transaction, and reports whether
// that needs fetching.
func (a *admission) noteAnnounced(p *peers.Peer, id chainhash.Hash) (needed bool) {
	if a.ledger.Status(id) != "" {
		a.holders.markHeld(p, id)
		return false
	}
	if tx := a.recent.txs[id]; tx != nil {
		return a.ledgerNeeds(tx)
	}
	return !a.recent.saw(id)
}

// admit reports whether a transaction is new and pays the wallet. limit is the peer's
// budget, since each transaction costs space in filters.
func (a *admission) admit(p *peers.Peer, limit *peers.TokenBucket, id chainhash.Hash, tx *wire.MsgTx) (pays bool) {
	const (
		burst     = 4000 // in inputs, outputs and kilobytes
		perSecond = 1
	)
	if a.ledger.Status(id) != "" {
		a.holders.markHeld(p, id)
		return false
	}
	if tx.SerializeSizeStripped() > maxStandardSize || blockchain.CheckTransactionSanity(btcutil.NewTx(tx)) != nil {
		return false
	}
	if tx.HasWitness() { // we ask for none, and one can be stuffed to fill our memory
		tx = wallet.WithoutWitness(tx)
	}
	if !a.ledgerNeeds(tx) {
		a.recent.add(id, tx)
		return false
	}
	payments := a.countPayments(tx)
	cost := len(tx.TxIn) + payments + tx.SerializeSize()/1000
	if !limit.Spend(a.peers.Now(), float64(cost), burst, perSecond) {
		a.peers.Notices.Addf(
			"peer %s offers more unconfirmed transactions than are followed: the rest show once they are mined", p.Addr)
		return false
	}
	if a.ledger.Offer(tx, a.chain.Height(), a.peers.Now()) == nil {
		return false
	}
	a.holders.add(p, id)
	for _, childID := range slices.Clone(a.recent.children[id]) {
		if child := a.recent.txs[childID]; child != nil && a.ledger.Status(childID) == "" {
			a.admit(p, limit, childID, child)
		}
	}
	return payments > 0
}

func (a *admission) countPayments(tx *wire.MsgTx) int {
	count := 0
	for _, out := range tx.TxOut {
		if a.ledger.Scans(out.PkScript, coverage.Never) {
			count++
		}
	}
	return count
}
