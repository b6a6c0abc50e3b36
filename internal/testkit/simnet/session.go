package simnet

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// btcd's ban score.
const (
	banThreshold = 100
	banHalfLife  = time.Minute
)

// Session is the peer's side of one connection.
type Session struct {
	tree     *Tree
	config   Config
	services wire.ServiceFlag
	out      []Outgoing

	gotVersion bool
	ready      bool // the handshake is over
	closed     bool
	noWitness  bool // the client does not offer NODE_WITNESS
	banScore   float64

	// What the client has asked for.
	wantsHeaders bool
	wantsAddrV2  bool
	wantsTxs     bool
	offeredRelay bool // in its version message
	feeFilter    int64
	filter       *bloom.Filter
	matchesAll   bool // Core's reading of an empty filter
	mempoolAsked bool // and not answered yet
	askedAddrs   bool

	// What the client has been told.
	announcedBlocks int // how many of the tree's, in order of arrival
	announcedTxs    int // the serial of the last one
	announcedTip    *Block
	bestHeaderSent  *Block
	knownTxs        map[chainhash.Hash]bool // sent on this connection, either way

	// The progress of faults.
	served       int // blocks and filters
	matched      int // transactions
	lost         int // announcements of blocks
	invented     int // of Faults.Invented, announced
	stalled      bool
	paused       bool
	lateBodies   []*wire.MsgTx
	falseFilters map[*Block]*compactFilter
	junk         uint64 // counts made-up hashes
}

// NewSession returns a peer that serves tree. It announces only what is added
// to the tree from now on.
func NewSession(tree *Tree, config Config) *Session {
	if config.Record == nil {
		config.Record = &Record{}
	}
	if config.Record.Messages == nil {
		config.Record.Messages = map[string]int{}
	}
	return &Session{
		tree:            tree,
		config:          config,
		services:        config.Offered(),
		gotVersion:      config.SkipHandshake,
		ready:           config.SkipHandshake,
		wantsTxs:        config.ClientRelay,
		offeredRelay:    config.ClientRelay,
		announcedBlocks: len(tree.arrived),
		announcedTxs:    tree.pool.accepted,
		announcedTip:    tree.Tip(),
		bestHeaderSent:  tree.best[0],
		knownTxs:        map[chainhash.Hash]bool{},
	}
}

// Record returns what the peer has received so far.
func (s *Session) Record() *Record { return s.config.Record }

// Services returns the peer's service bits.
func (s *Session) Services() wire.ServiceFlag { return s.services }

// SetFaults changes the peer's faults from now on.
func (s *Session) SetFaults(faults Faults) {
	s.config.Faults = faults
	s.stalled = false
	s.paused = false
	s.falseFilters = nil
	s.served = 0
	s.matched = 0
	s.lost = 0
	s.invented = 0
}

// Elapse tells the peer that time has passed, which wears off ban points.
func (s *Session) Elapse(d time.Duration) {
	s.banScore *= math.Exp2(-float64(d) / float64(banHalfLife))
}

// Greet returns what follows the handshake, for a session that skipped it.
func (s *Session) Greet() Reply { return s.unasked(s.sendFeeFilter) }

// Handle answers one message from the client.
func (s *Session) Handle(msg wire.Message) Reply {
	if s.closed {
		return s.reply()
	}
	s.config.Record.Messages[msg.Command()]++
	if !s.ready {
		s.handshake(msg)
	} else if !s.stalled || msg.Command() == wire.CmdPing {
		s.dispatch(msg)
	}
	return s.reply()
}

func (s *Session) dispatch(msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.MsgPing:
		s.send(wire.NewMsgPong(msg.Nonce))
		s.sendLateBodies()
	case *wire.MsgSendHeaders:
		s.wantsHeaders = true
	case *wire.MsgGetHeaders:
		s.onGetHeaders(msg)
	case *wire.MsgGetData:
		s.onGetData(msg)
	case *wire.MsgFilterLoad:
		s.onFilterLoad(msg)
	case *wire.MsgFilterAdd:
		s.onFilterAdd(msg)
	case *wire.MsgFilterClear:
		s.onFilterClear()
	case *wire.MsgGetCFilters:
		s.onGetCFilters(msg)
	case *wire.MsgGetCFHeaders:
		s.onGetCFHeaders(msg)
	case *wire.MsgGetCFCheckpt:
		s.onGetCFCheckpt(msg)
	case *wire.MsgFeeFilter:
		s.onFeeFilter(msg)
	case *wire.MsgMemPool:
		s.onMempool()
	case *wire.MsgInv:
		s.onInv(msg)
	case *wire.MsgTx:
		s.onTx(msg)
	case *wire.MsgGetAddr:
		s.onGetAddr()
	case *wire.MsgVersion:
		s.offend(Btcd, "a second version")
	case *wire.MsgSendAddrV2, *wire.MsgWTxIdRelay:
		s.hangUp("%s after verack", msg.Command())
	}
}

func (s *Session) handshake(msg wire.Message) {
	version, isVersion := msg.(*wire.MsgVersion)
	command := msg.Command()
	switch {
	case isVersion && !s.gotVersion:
		s.gotVersion = true
		s.wantsTxs = !version.DisableRelayTx
		s.offeredRelay = !version.DisableRelayTx
		s.noWitness = !version.Services.HasFlag(wire.SFNodeWitness)
		s.send(s.version(version))
		if version.ProtocolVersion >= int32(wire.AddrV2Version) {
			s.send(wire.NewMsgSendAddrV2())
		}
		s.send(wire.NewMsgVerAck())
	case s.gotVersion && command == wire.CmdVerAck:
		s.ready = true
		s.sendFeeFilter()
	case s.gotVersion && command == wire.CmdSendAddrV2:
		s.wantsAddrV2 = true
	case command == wire.CmdWTxIdRelay:
		s.breach("wtxidrelay, after which Core announces no txids")
	default:
		s.offend(Btcd, "%s before verack", command)
	}
}

func (s *Session) version(theirs *wire.MsgVersion) *wire.MsgVersion {
	agent := "/btcwire:0.5.0/btcd:0.26.2/"
	if s.config.Imitates == Core {
		agent = "/Satoshi:29.0.0/"
	}
	return &wire.MsgVersion{
		ProtocolVersion: int32(wire.ProtocolVersion),
		Services:        s.services,
		Timestamp:       theirs.Timestamp,
		Nonce:           ^theirs.Nonce,
		UserAgent:       cmp.Or(s.config.UserAgent, agent),
		LastBlock:       s.tree.Tip().Height,
		DisableRelayTx:  s.config.BlocksOnly,
	}
}

func (s *Session) onGetAddr() {
	if s.askedAddrs || len(s.config.Addrs) == 0 {
		return
	}
	s.askedAddrs = true
	addrs := s.config.Addrs[:min(len(s.config.Addrs), wire.MaxAddrPerMsg)]
	if s.wantsAddrV2 {
		s.send(&wire.MsgAddrV2{AddrList: addrs})
		return
	}
	reply := wire.NewMsgAddr()
	for _, addr := range addrs {
		if !addr.IsTorV3() {
			reply.AddrList = append(reply.AddrList, addr.ToLegacy())
		}
	}
	s.send(reply)
}

func (s *Session) send(msg wire.Message) { s.sendAfter(0, msg) }

func (s *Session) sendAfter(delay time.Duration, msg wire.Message) {
	if s.ready && !s.paused {
		delay = delay + s.config.Faults.Pause
		s.paused = true
	}
	s.out = append(s.out, Outgoing{Msg: msg, Delay: delay})
}

func (s *Session) reply() Reply {
	reply := Reply{Messages: s.out, Disconnect: s.closed}
	s.out = nil
	return reply
}

func (s *Session) breach(format string, args ...any) {
	s.config.Record.Breaches = append(s.config.Record.Breaches, fmt.Sprintf(format, args...))
}

// hangUp records a breach for which both nodes disconnect.
func (s *Session) hangUp(format string, args ...any) {
	s.offend(s.config.Imitates, format, args...)
}

// offend records a breach for which only the strict node disconnects.
func (s *Session) offend(strict Software, format string, args ...any) {
	s.breach(format, args...)
	if s.config.Imitates == strict {
		s.closed = true
	}
}

func (s *Session) addBanScore(points int, command string) {
	s.banScore += float64(points)
	if s.banScore > banThreshold {
		s.offend(Btcd, "enough %s messages for btcd to ban", command)
		s.banScore = 0
	}
}
