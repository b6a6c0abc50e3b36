package simnet

import (
	"encoding/binary"
	"net"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	burstItems = 1000
	burstTxs   = 100
	// maxFloodWork is the most hashes, in bits, that a flood spends on a header.
	maxFloodWork = 12
)

// Flood returns the next burst of the floods that are on, if any.
func (s *Session) Flood() Reply { return s.unasked(s.flood) }

func (s *Session) flood() {
	faults := &s.config.Faults
	if faults.FloodInv {
		inv := &wire.MsgInv{InvList: make([]*wire.InvVect, burstItems)}
		for i := range inv.InvList {
			inv.InvList[i] = &wire.InvVect{Type: wire.InvTypeTx, Hash: s.junkHash()}
		}
		inv.InvList[0].Type = wire.InvTypeBlock
		s.send(inv)
	}
	if faults.FloodTxs {
		for range burstTxs {
			s.send(s.junkTx())
		}
	}
	if faults.FloodUnrequested {
		s.floodUnrequested()
	}
	if faults.FloodHeaders {
		s.floodHeaders()
	}
}

func (s *Session) floodUnrequested() {
	junk := s.junkHash()
	b := s.tree.best[binary.LittleEndian.Uint32(junk[:])%uint32(len(s.tree.best))]
	s.send(b.Msg)
	s.send(b.Proof())
	s.send(wire.NewMsgCFilter(wire.GCSFilterRegular, &junk, junk[:]))
	s.send(wire.NewMsgPong(s.junk))
	s.send(&wire.MsgNotFound{InvList: []*wire.InvVect{wire.NewInvVect(wire.InvTypeBlock, &junk)}})
	// Port 0 on loopback: a client that believes these reaches nobody.
	addrs := wire.NewMsgAddr()
	for i := range burstItems {
		ip := net.IPv4(127, junk[0], byte(i>>8), byte(i))
		addrs.AddrList = append(addrs.AddrList, wire.NewNetAddressTimestamp(b.Msg.Header.Timestamp, s.services, ip, 0))
	}
	s.send(addrs)
}

// floodHeaders sends a new branch from the genesis block, half as long as the
// best chain at most. Where mining is costly it sends nothing.
func (s *Session) floodHeaders() {
	t := s.tree
	t.useDifficulty(t.params.PowLimitBits)
	count := min(int(t.Tip().Height)/2, wire.MaxBlockHeadersPerMsg)
	if count == 0 || t.work.BitLen() > maxFloodWork {
		return
	}
	branch := &wire.MsgHeaders{}
	for b := t.best[0]; len(branch.Headers) < count; {
		b = t.solve(b, b.Msg.Header.Timestamp.Add(2*t.params.TargetTimePerBlock), s.junkHash())
		branch.Headers = append(branch.Headers, &b.Msg.Header)
	}
	s.send(branch)
}

func (s *Session) junkHash() chainhash.Hash {
	s.junk++
	return chainhash.HashH(binary.LittleEndian.AppendUint64(nil, s.junk))
}

func (s *Session) junkTx() *wire.MsgTx {
	funding := s.junkHash()
	script := s.config.Faults.FloodScript
	if script == nil {
		script = append([]byte{txscript.OP_0, txscript.OP_DATA_20}, funding[:20]...)
	}
	return Payment(funding, script, 100_000)
}

// Payment returns a transaction that pays script from output 0 of funding,
// which need not exist.
func Payment(funding chainhash.Hash, script []byte, value int64) *wire.MsgTx {
	return &wire.MsgTx{
		Version: 2,
		TxIn:    []*wire.TxIn{wire.NewTxIn(wire.NewOutPoint(&funding, 0), nil, nil)},
		TxOut:   []*wire.TxOut{wire.NewTxOut(value, script)},
	}
}
