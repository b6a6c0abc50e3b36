package simnet

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	coreMaxAnnouncedHeaders = 8
	mempoolBanPoints        = 33
)

// Announce returns all that the peer has to say unasked: new blocks, new
// transactions and one burst of any flood.
func (s *Session) Announce() Reply {
	return s.unasked(func() {
		s.announceBlocks()
		s.announceTxs()
		s.flood()
	})
}

// AnnounceBlocks announces the blocks added since the last call.
func (s *Session) AnnounceBlocks() Reply { return s.unasked(s.announceBlocks) }

// AnnounceTxs announces the matching transactions accepted since the last
// call. Core answers a mempool message only here.
func (s *Session) AnnounceTxs() Reply { return s.unasked(s.announceTxs) }

func (s *Session) unasked(speak func()) Reply {
	if s.ready && !s.closed && !s.stalled {
		speak()
	}
	return s.reply()
}

func (s *Session) announceBlocks() {
	fresh := s.tree.arrived[s.announcedBlocks:]
	oldTip := s.announcedTip
	tip := s.tree.Tip()
	s.announcedBlocks = len(s.tree.arrived)
	s.announcedTip = tip
	switch {
	case s.config.Syncing:
	case s.config.Imitates == Btcd:
		for i := range fresh { // side branches too, and whether or not they connect
			s.announce(fresh[i:i+1], s.wantsHeaders)
		}
	case tip != oldTip:
		fork := s.tree.forkPoint(oldTip)
		blocks := s.tree.best[fork.Height+1:]
		connects := s.tree.forkPoint(s.bestHeaderSent).Height >= fork.Height
		s.announce(blocks, s.wantsHeaders && connects && len(blocks) <= coreMaxAnnouncedHeaders)
	}
}

func (s *Session) announce(blocks []*Block, asHeaders bool) {
	last := blocks[len(blocks)-1]
	switch {
	case s.lost < s.config.Faults.LoseAnnouncements:
		s.lost++
		if asHeaders { // lost on the way: the peer believes that it arrived
			s.bestHeaderSent = last
		}
	case asHeaders:
		s.sendHeaders(blocks)
	default:
		s.send(&wire.MsgInv{InvList: []*wire.InvVect{wire.NewInvVect(wire.InvTypeBlock, &last.Hash)}})
	}
}

func (s *Session) announceTxs() {
	s.sendLateBodies()
	since := s.announcedTxs
	s.announcedTxs = s.tree.pool.accepted
	wanted := func(entry pending) bool { return s.tree.pays(entry.tx.MsgTx(), s.feeFilter) }
	switch {
	case s.mempoolAsked:
		s.mempoolAsked = false
		s.sendInventory(wanted)
	case s.wantsTxs:
		s.sendInventory(func(entry pending) bool {
			return entry.serial > since && !s.knownTxs[*entry.tx.Hash()] && wanted(entry)
		})
	}
}

// sendInventory announces the chosen mempool entries that match the filter.
func (s *Session) sendInventory(chosen func(pending) bool) {
	var items []*wire.InvVect
	for _, entry := range s.tree.pool.entries {
		if !s.config.BlocksOnly && chosen(entry) && s.reportsMatch(entry.tx) {
			items = append(items, wire.NewInvVect(wire.InvTypeTx, entry.tx.Hash()))
		}
	}
	for _, tx := range s.config.Faults.Invented[s.invented:] {
		items = append(items, &wire.InvVect{Type: wire.InvTypeTx, Hash: tx.TxHash()})
		s.invented++
	}
	for batch := range slices.Chunk(items, wire.MaxInvPerMsg) {
		s.send(&wire.MsgInv{InvList: batch})
	}
}

func (s *Session) onMempool() {
	if !s.offersBloom(wire.CmdMemPool) {
		return
	}
	if s.config.Imitates == Core && s.config.UploadTargetReached {
		s.closed = true
		return
	}
	s.invented = 0
	if s.config.Imitates == Core {
		s.mempoolAsked = true
		return
	}
	s.addBanScore(mempoolBanPoints, wire.CmdMemPool)
	if !s.closed {
		s.sendInventory(func(pending) bool { return true }) // btcd passes over the fee filter here
	}
}

// serveTx answers a request for a pending transaction, and reports whether
// that needs no notfound. Like real nodes it does not look in blocks.
func (s *Session) serveTx(item *wire.InvVect) bool {
	// Core sets up transaction relay only for a client that wants it or can turn it on later.
	if s.config.Imitates == Core && !s.offeredRelay && !s.services.HasFlag(wire.SFNodeBloom) {
		return true
	}
	tx := s.pendingTx(item.Hash)
	if tx != nil && !s.config.Faults.WithholdBodies {
		s.knownTxs[item.Hash] = true
		s.send(encodedAs(item.Type, tx))
	}
	return tx != nil
}

func (s *Session) pendingTx(hash chainhash.Hash) *wire.MsgTx {
	if tx := s.tree.pool.byHash[hash]; tx != nil && !s.config.BlocksOnly && !s.hidesUntilAnnounced(tx) {
		return tx.MsgTx()
	}
	for _, tx := range s.config.Faults.Invented {
		if tx.TxHash() == hash {
			return tx
		}
	}
	return nil
}

// hidesUntilAnnounced reports whether tx came after Core's last round of announcements.
// Until the next it denies having it, so that nobody can time its arrival.
func (s *Session) hidesUntilAnnounced(tx *btcutil.Tx) bool {
	return s.config.Imitates == Core && slices.ContainsFunc(s.tree.pool.entries, func(entry pending) bool {
		return entry.tx == tx && entry.serial > s.announcedTxs
	})
}

func (s *Session) onInv(msg *wire.MsgInv) {
	var wanted []*wire.InvVect
	kind := wire.InvTypeWitnessTx
	if s.noWitness {
		kind = wire.InvTypeTx
	}
	for _, item := range msg.InvList {
		if item.Type&^wire.InvWitnessFlag != wire.InvTypeTx {
			continue
		}
		if s.config.BlocksOnly {
			s.hangUp("a transaction announced to a peer that takes none")
			return
		}
		if s.config.Syncing {
			continue
		}
		s.tree.indexBestChain()
		if s.tree.pool.byHash[item.Hash] == nil && !s.tree.index.mined[item.Hash] {
			wanted = append(wanted, wire.NewInvVect(kind, &item.Hash))
		}
	}
	if wanted != nil {
		s.send(&wire.MsgGetData{InvList: wanted})
	}
}

func (s *Session) onTx(msg *wire.MsgTx) {
	s.config.Record.Txs = append(s.config.Record.Txs, msg)
	if s.config.BlocksOnly {
		s.offend(Core, "a transaction sent to a peer that takes none")
		return
	}
	if s.noWitness && msg.HasWitness() {
		s.offend(Btcd, "a transaction with a witness from a client without NODE_WITNESS")
		if s.closed {
			return
		}
	}
	hash := msg.TxHash()
	s.knownTxs[hash] = true
	code := wire.RejectInsufficientFee
	err := errors.New("transaction does not pay the minimum fee")
	if !s.config.RejectTxs && s.tree.pays(msg, s.config.MinFeeRate) {
		code = wire.RejectDuplicate
		err = s.tree.Accept(msg)
	}
	if err != nil && s.config.Imitates == Btcd {
		s.send(&wire.MsgReject{Cmd: wire.CmdTx, Code: code, Reason: err.Error(), Hash: hash})
	}
}
