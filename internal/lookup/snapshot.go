package lookup

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/wallet"
)

type snapshot struct {
	scripts map[ScriptHash][]byte
	chain   *chain.Chain
	ledger  *ledger.Ledger
	scan    *scan.Report
	running bool
}

// Snapshot returns a node with these parts, which must stand still while it is read.
// running says whether a sync is under way.
func (x *Index) Snapshot(c *chain.Chain, l *ledger.Ledger, report *scan.Report, running bool) Snapshot {
	return snapshot{x.scripts, c, l, report, running}
}

func (s snapshot) Following() bool { return s.running && s.scan.Following() && s.chain.Base() == 0 }

func (s snapshot) Height() int32 { return s.chain.Height() }

func (s snapshot) Header(height int32) wire.BlockHeader { return s.chain.Header(height) }

func (s snapshot) Script(hash ScriptHash) Script {
	script := s.scripts[hash]
	if script == nil {
		return Script{Scanned: s.scan.Synced("")}
	}
	return Script{Bytes: script, Scanned: s.scan.Covers(script), NearEnd: len(placesNearEnd(s.ledger, script)) > 0}
}

func (s snapshot) History(script []byte) (txs []Tx, coins []Coin) {
	for _, e := range s.ledger.ScriptHistory(script) {
		switch e.Status {
		case wallet.Confirmed:
			txs = append(txs, Tx{ID: e.ID, Block: e.Block})
		case wallet.Pending:
			txs = append(txs, Tx{ID: e.ID, Msg: s.ledger.Record(e.ID).Tx})
		}
	}
	for _, c := range s.ledger.View("", s.Height()).ScriptCoins(script) {
		coin := Coin{OutPoint: c.OutPoint, Value: c.Value}
		if c.Block != nil {
			coin.Height = c.Block.Height
		}
		coins = append(coins, coin)
	}
	return txs, coins
}

func (s snapshot) Tx(id chainhash.Hash) (Tx, bool) {
	r := s.ledger.Record(id)
	if r == nil {
		return Tx{}, false
	}
	return Tx{ID: id, Msg: r.Tx, Block: r.Block}, true
}
