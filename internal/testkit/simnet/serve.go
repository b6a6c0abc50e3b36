package simnet

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	coreMaxLocator  = 101
	btcdFreeGetData = 505 // the longest getdata that earns no ban points
	prunedDepth     = wire.NodeNetworkLimitedBlockThreshold + 2
	historicalAge   = 7 * 24 * time.Hour
)

func (s *Session) onGetHeaders(msg *wire.MsgGetHeaders) {
	if n := len(msg.BlockLocatorHashes); n > coreMaxLocator {
		s.offend(Core, "a locator of %d hashes", n)
		if n > wire.MaxBlockLocatorsPerMsg {
			s.closed = true
		}
	}
	switch {
	case s.closed, s.config.Faults.StallHeaders, s.config.Syncing && s.config.Imitates == Btcd:
	case s.config.Syncing:
		s.send(&wire.MsgHeaders{})
	default:
		blocks := s.tree.locate(msg.BlockLocatorHashes, msg.HashStop)
		s.bestHeaderSent = s.tree.Tip()
		s.sendHeaders(blocks)
	}
}

func (s *Session) sendHeaders(blocks []*Block) {
	reply := &wire.MsgHeaders{Headers: make([]*wire.BlockHeader, 0, len(blocks))}
	for _, b := range blocks {
		if b.Height > 0 && b.Height == s.config.Faults.InvalidHeaderAt {
			header := b.Msg.Header
			s.tree.grind(&header, false)
			reply.Headers = append(reply.Headers, &header)
			break
		}
		reply.Headers = append(reply.Headers, &b.Msg.Header)
		s.bestHeaderSent = b
	}
	s.send(reply)
}

func (s *Session) onGetData(msg *wire.MsgGetData) {
	if n := len(msg.InvList); n > btcdFreeGetData {
		s.breach("a getdata of %d items", n)
		s.addBanScore(n*99/wire.MaxInvPerMsg, wire.CmdGetData)
		if n > wire.MaxInvPerMsg {
			s.closed = true
		}
	}
	var missing []*wire.InvVect
	for _, item := range msg.InvList {
		if s.closed || s.stalled {
			return
		}
		var found bool
		switch item.Type &^ wire.InvWitnessFlag {
		case wire.InvTypeTx:
			found = s.serveTx(item)
		case wire.InvTypeBlock, wire.InvTypeFilteredBlock:
			found = s.serveBlock(item) || s.config.Imitates == Core
		default:
			s.breach("a getdata for unknown type %d", item.Type)
			found = s.config.Imitates == Core
		}
		if !found {
			missing = append(missing, item)
		}
	}
	if missing != nil && !s.closed {
		s.send(&wire.MsgNotFound{InvList: missing})
	}
}

// serveBlock answers a request for a full or filtered block, and reports
// whether the peer has it.
func (s *Session) serveBlock(item *wire.InvVect) bool {
	core := s.config.Imitates == Core
	filtered := item.Type&^wire.InvWitnessFlag == wire.InvTypeFilteredBlock
	if item.Type == wire.InvTypeFilteredWitnessBlock {
		s.breach("a request for a filtered block with witnesses")
		if core {
			return true
		}
	}
	if filtered && s.filter == nil {
		s.breach("a request for a filtered block with no filter loaded")
		return true
	}
	b := s.tree.Block(item.Hash)
	tip := s.tree.Tip()
	switch {
	case b == nil, filtered && s.dropsStale(b):
		return false
	case !s.services.HasFlag(wire.SFNodeNetwork) && tip.Height-b.Height > prunedDepth:
		s.offend(Core, "a request to a pruned peer for a block %d deep", tip.Height-b.Height)
		return false
	case core && s.config.UploadTargetReached &&
		(filtered || tip.Msg.Header.Timestamp.Sub(b.Msg.Header.Timestamp) > historicalAge):
		s.closed = true
	case !s.keepsServing():
	case filtered:
		s.sendMerkleBlock(b, item.Type)
	default:
		s.sendBlock(b, item.Type)
	}
	return true
}

// dropsStale reports whether b is a stale block and the peer is btcd, which
// serves those in full but has neither merkle blocks nor filters for them.
func (s *Session) dropsStale(b *Block) bool {
	return s.config.Imitates == Btcd && !s.tree.InBest(b)
}

// keepsServing counts one block or filter, unless it is time to stall or hang up.
func (s *Session) keepsServing() bool {
	if faults := &s.config.Faults; s.served >= faults.After {
		s.stalled = faults.Stall
		s.closed = faults.Disconnect
	}
	s.served++
	return !s.stalled && !s.closed
}

func (s *Session) sendBlock(b *Block, asked wire.InvType) {
	block := b.Msg
	if s.config.Faults.ForgeBlocks {
		block = &wire.MsgBlock{Header: block.Header, Transactions: []*wire.MsgTx{block.Transactions[0], s.junkTx()}}
	}
	if s.config.Faults.StripWitnesses {
		asked = wire.InvTypeBlock
	}
	if asked&wire.InvWitnessFlag == 0 {
		block = &wire.MsgBlock{Header: block.Header, Transactions: slices.Clone(block.Transactions)}
		for i, tx := range block.Transactions {
			block.Transactions[i] = encodedAs(asked, tx)
		}
	}
	s.sendAfter(s.config.Faults.Trickle, block)
}

func (s *Session) sendMerkleBlock(b *Block, asked wire.InvType) {
	faults := &s.config.Faults
	delay := s.config.MerkleBlockDelay + faults.Trickle
	var positions []int
	var bodies []*wire.MsgTx
	for i, tx := range b.Txs() {
		if !s.reportsMatch(tx) && !faults.FalseMatches {
			continue
		}
		positions = append(positions, i)
		if !faults.SkipSentBodies || !s.knownTxs[*tx.Hash()] {
			bodies = append(bodies, encodedAs(asked, tx.MsgTx()))
		}
		if faults.SkipSentBodies {
			s.knownTxs[*tx.Hash()] = true
		}
	}
	if faults.ForgeProofs {
		proof := b.Proof(0)
		forged := s.junkTx()
		proof.Hashes[0] = new(forged.TxHash())
		s.sendAfter(delay, proof)
		s.send(forged)
		return
	}
	s.sendAfter(delay, b.Proof(positions...))
	switch {
	case len(bodies) == 0, faults.WithholdBodies:
	case faults.LateBodies:
		s.lateBodies = append(s.lateBodies, bodies...)
	default:
		if faults.PingBeforeBodies {
			s.send(wire.NewMsgPing(uint64(b.Height)))
		}
		for _, body := range bodies {
			s.send(body)
		}
	}
}

func (s *Session) sendLateBodies() {
	for _, body := range s.lateBodies {
		s.send(body)
	}
	s.lateBodies = nil
}

// encodedAs returns tx without its witness, unless that was asked for.
func encodedAs(asked wire.InvType, tx *wire.MsgTx) *wire.MsgTx {
	if asked&wire.InvWitnessFlag != 0 || !tx.HasWitness() {
		return tx
	}
	stripped := *tx
	stripped.TxIn = make([]*wire.TxIn, len(tx.TxIn))
	for i, in := range tx.TxIn {
		bare := *in
		bare.Witness = nil
		stripped.TxIn[i] = &bare
	}
	return &stripped
}
