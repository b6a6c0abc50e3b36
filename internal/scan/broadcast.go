package scan

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

const (
	// A transaction is announced again with each new block, and this often.
	announceEvery = 10 * time.Minute

	// A peer says nothing when it accepts a transaction, so it is asked for it
	// back, this often for this long.
	probeEvery = time.Second
	probeFor   = 20 * time.Second

	// fetchPatience is how long a sync stays for a peer to fetch what it announced.
	// Bitcoin Core lets a few seconds pass first.
	fetchPatience = 6 * time.Second
)

// Delivery is what peers were seen to do with a transaction of ours.
type Delivery struct {
	Announced []string // told of it
	Served    []string // asked for it, and were sent it
	Taken     []string // offered it back, so have it in their mempool
	Rejected  []Fault
}

type broadcast struct {
	id chainhash.Hash
	Delivery

	told             map[PeerID]time.Time
	tip              int32
	roundAt, probeAt time.Time
}

// Broadcast enters a signed transaction in the ledger as pending. It is stored
// by the next step, and announced until it is mined or ruled out.
func (s *Scanner) Broadcast(now time.Time, tx *wire.MsgTx) error {
	s.setClock(now)
	if err := s.checkOutgoing(tx); err != nil {
		return err
	}
	r := s.wallet.Submit(tx, s.chain.Height(), now)
	s.await([]*wallet.Record{r}, 0)
	s.broadcasts = slices.DeleteFunc(s.broadcasts, func(b *broadcast) bool { return b.id == r.ID })
	s.resumeBroadcasts()
	return nil
}

// Abandon stops broadcasting an unconfirmed transaction and forgets it.
func (s *Scanner) Abandon(id chainhash.Hash) {
	s.wallet.Forget(id)
	s.broadcasts = slices.DeleteFunc(s.broadcasts, func(b *broadcast) bool { return s.wallet.Record(b.id) == nil })
}

func (s *Scanner) checkOutgoing(tx *wire.MsgTx) error {
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return fmt.Errorf("the transaction is invalid: %w", err)
	}
	if blockchain.IsCoinBaseTx(tx) {
		return errors.New("a coinbase cannot be broadcast")
	}
	if r := s.wallet.Record(tx.TxHash()); r != nil && r.Block != nil {
		return fmt.Errorf("transaction %s is already confirmed, at height %d", r.ID, r.Block.Height)
	}
	for i, in := range tx.TxIn {
		script := s.wallet.CoinScript(in.PreviousOutPoint)
		switch {
		case len(in.Witness) == 0 && needsWitness(script, in.SignatureScript):
			return fmt.Errorf("input %d has no signature or witness: give the signed transaction in full", i)
		case script != nil && !s.wallet.Awaits(in.PreviousOutPoint):
			return fmt.Errorf("input %d spends %s, which a confirmed transaction has spent", i, in.PreviousOutPoint)
		}
	}
	return nil
}

// needsWitness reports whether an input is bare, or spends a nested or known
// witness program.
func needsWitness(spent, signatureScript []byte) bool {
	nested := len(signatureScript) > 1 && int(signatureScript[0]) == len(signatureScript)-1 &&
		txscript.IsWitnessProgram(signatureScript[1:])
	return len(signatureScript) == 0 || nested || txscript.IsWitnessProgram(spent)
}

// resumeBroadcasts takes up our pending transactions. Those from peers are never
// sent on: we hold them without their witnesses.
func (s *Scanner) resumeBroadcasts() {
	for _, r := range s.wallet.Pending() {
		if r.Local && s.broadcast(r.ID) == nil {
			s.broadcasts = append(s.broadcasts, &broadcast{id: r.ID})
		}
	}
}

func (s *Scanner) broadcast(id chainhash.Hash) *broadcast {
	for _, b := range s.broadcasts {
		if b.id == id {
			return b
		}
	}
	return nil
}

// Delivery reports on a transaction that is being broadcast. The result is good
// until the scanner is next called.
func (s *Scanner) Delivery(id chainhash.Hash) Delivery {
	if b := s.broadcast(id); b != nil {
		return b.Delivery
	}
	return Delivery{}
}

func (s *Scanner) announceBroadcasts() {
	if len(s.broadcasts) == 0 {
		return
	}
	s.broadcasts = slices.DeleteFunc(s.broadcasts, func(b *broadcast) bool { return s.wallet.Status(b.id) != wallet.Pending })
	for _, b := range s.broadcasts {
		if b.told == nil || s.Synced() && b.tip != s.scanned || s.now.Sub(b.roundAt) > announceEvery {
			b.told, b.tip, b.roundAt = make(map[PeerID]time.Time), s.chain.Height(), s.now
		}
		probe := s.now.After(b.probeAt)
		if probe {
			b.probeAt = s.now.Add(probeEvery)
		}
		item := []*wire.InvVect{wire.NewInvVect(wire.InvTypeTx, &b.id)}
		for _, p := range s.peers {
			toldAt, told := b.told[p.ID]
			if !told && isReady(p) {
				b.told[p.ID] = s.now
				b.Announced = include(b.Announced, p.Addr)
				p.send(&wire.MsgInv{InvList: item})
				p.getData(item) // it may have it already
			} else if told && probe && s.now.Sub(toldAt) < probeFor && !slices.Contains(b.Taken, p.Addr) {
				if !slices.Contains(b.Served, p.Addr) { // btcd can miss an inv that follows the handshake closely
					p.send(&wire.MsgInv{InvList: item})
				}
				p.getData(item)
			}
		}
	}
}

// broadcastsOut reports whether peers have had their chance to take each broadcast.
func (s *Scanner) broadcastsOut() bool {
	return !slices.ContainsFunc(s.broadcasts, func(b *broadcast) bool {
		return len(b.Taken) == 0 && len(b.Rejected) < len(b.Announced) && s.anyPeer(func(p *peer) bool {
			return s.now.Sub(b.told[p.ID]) < fetchPatience
		})
	})
}

func (s *Scanner) onGetData(p *peer, items []*wire.InvVect) (used bool) {
	const burst, perSecond = 1000, 1 // so that we cannot be made to upload without end
	for _, item := range items {
		b := s.broadcast(item.Hash)
		if b == nil || item.Type != wire.InvTypeTx && item.Type != wire.InvTypeWitnessTx {
			continue
		}
		r := s.wallet.Record(b.id)
		if _, told := b.told[p.ID]; told && r != nil && p.served.spend(s.now, 1, burst, perSecond) {
			p.send(r.Tx)
			p.getData([]*wire.InvVect{wire.NewInvVect(wire.InvTypeTx, &b.id)})
			b.Served, used = include(b.Served, p.Addr), true
		}
	}
	return used
}

// noteTaken records that p has shown us a transaction that we are broadcasting.
func (s *Scanner) noteTaken(p *peer, id chainhash.Hash) bool {
	b := s.broadcast(id)
	if b != nil {
		b.Taken = include(b.Taken, p.Addr)
	}
	return b != nil
}

func (s *Scanner) onReject(p *peer, msg *wire.MsgReject) {
	b := s.broadcast(msg.Hash)
	switch {
	case b == nil || msg.Cmd != wire.CmdTx || len(b.Rejected) >= maxFaults:
	case !slices.ContainsFunc(b.Rejected, func(f Fault) bool { return f.Peer == p.Addr }):
		b.Rejected = append(b.Rejected, Fault{p.Addr, fmt.Sprintf("%+.200q", msg.Reason)})
	}
}

func include(addrs []string, addr string) []string {
	if len(addrs) >= maxFaults || slices.Contains(addrs, addr) {
		return addrs
	}
	return append(addrs, addr)
}
