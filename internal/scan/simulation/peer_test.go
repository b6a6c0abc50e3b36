package simulation

import (
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A peerSet has one bit for each peer.
type peerSet uint16

func (s peerSet) size() int { return bits.OnesCount16(uint16(s)) }

// A peer is a full node, and the node's connection to it if there is one.
type peer struct {
	identity string
	addr     string // its name in this run
	bit      peerSet
	config   simnet.Config
	liar     bool // at any time, though it may behave for a while
	reformed bool // it lied earlier, and is honest now
	latency  time.Duration
	trickle  time.Duration // the mean time between its rounds of transaction announcements

	garbles      float64 // the share of its messages that a liar loses, repeats or sends out of turn
	losesPongs   float64 // the share of its pongs that a liar loses
	heightOffset int32   // what it adds to the height that it claims

	tree        *simnet.Tree // the world's, unless it lags
	lags        bool         // it has a tree of its own, which stands still until frozenUntil
	adopted     int          // how many of the world's blocks it has
	frozenUntil time.Time

	listed    bool // among the peers of this run
	reported  bool // the scanner has been told of it in this run
	banned    bool // in this run
	dropped   bool // by the node, in this run
	hangUps   int  // in this run
	awayUntil time.Time
	dialAt    time.Time
	conn      *conn

	offered  map[chainhash.Hash]bool // the transactions that the node has announced to it
	breaches int                     // how many of the breaches in its record have been checked
}

type conn struct {
	id                scan.PeerID
	session           *simnet.Session
	inbound, outbound []packet // to the node, and to the peer

	// A connection that died silently carries nothing, and is closed at noticedAt.
	noticedAt time.Time

	since       time.Time       // when it opened, or the machine last woke
	tipThen     *simnet.Block   // the peer's tip at that time
	shown       *simnet.Block   // the latest tip that the scanner was told of
	sentHeaders bool            // the scanner has had headers from it
	heard       bool            // it has had headers or a pong that left the peer after since
	sentUpTo    []*simnet.Block // the last of each headers message that reached the scanner
	tooNew      bool            // the latest of those is in the future by the node's clock
	trickleAt   time.Time       // when the peer next announces transactions
	handledAt   time.Time       // up to when the session's clock has been moved
}

func (c *conn) live() bool { return c != nil && c.noticedAt.IsZero() }

// A packet is a message under way, or with none the end of the connection.
type packet struct {
	msg       wire.Message
	sent, due time.Time
	faults    *simnet.Faults // the peer's when it answered; nil for an honest one
	tip       *simnet.Block  // the peer's, if msg shows it
}

func (p *peer) offers(service wire.ServiceFlag) bool { return p.config.Offered().HasFlag(service) }

// mayBeDialled reports whether p is named, or offers a service that discovery looks for.
func (p *peer) mayBeDialled(cfg *scan.Config) bool {
	return len(cfg.Named) > 0 || slices.ContainsFunc(cfg.Strangers().Services, p.offers)
}

// keepsHangingUp reports whether the node may take p for unreliable.
func (p *peer) keepsHangingUp() bool { return p.hangUps >= unreliableAfter }

// unreliableAfter is a number of hang-ups in one run.
const unreliableAfter = 3

// tipShownBy returns p's tip if msg ends with its header, and otherwise nil.
func (p *peer) tipShownBy(msg wire.Message) *simnet.Block {
	headers, ok := msg.(*wire.MsgHeaders)
	if !ok || len(headers.Headers) == 0 {
		return nil
	}
	tip := p.tree.Tip()
	if headers.Headers[len(headers.Headers)-1] != &tip.Msg.Header {
		return nil
	}
	return tip
}

// slowness is how long the peer takes over a block.
func (p *peer) slowness() time.Duration { return p.config.MerkleBlockDelay + p.config.Faults.Trickle }

// healthy reports whether p is honest and serves what it offers.
func (p *peer) healthy() bool {
	c := &p.config
	return !p.liar && !p.banned && !c.Syncing && !c.UploadTargetReached && c.Faults.UnindexedFrom == 0
}

// offersProtocol reports whether p offers a protocol that the settings allow.
func (p *peer) offersProtocol(cfg *scan.Config) bool {
	mayUseBIP37 := cfg.Mode != scan.Compact && !hidesFilter(cfg)
	mayUseBIP157 := cfg.Mode != scan.Bloom || cfg.Audit
	return cfg.Mode == scan.Full || (mayUseBIP37 && p.offers(wire.SFNodeBloom)) || (mayUseBIP157 && p.offers(wire.SFNodeCF))
}

// hidesFilter reports whether the settings promise that no peer is shown a BIP37 filter.
func hidesFilter(cfg *scan.Config) bool {
	return cfg.Mode == scan.Auto && cfg.Mempool == scan.AllMempool && len(cfg.Named) == 0
}

// canServeAll reports whether p could serve the whole scan by itself.
func (p *peer) canServeAll(cfg *scan.Config) bool {
	hasEveryBlock := !p.lags && !p.config.Pruned
	servesAudit := !cfg.Audit || p.offers(wire.SFNodeCF)
	return p.healthy() && hasEveryBlock && p.offersProtocol(cfg) && servesAudit
}

func (p *peer) setFaults(faults simnet.Faults) {
	p.config.Faults = faults
	if p.conn != nil {
		p.conn.session.SetFaults(faults)
	}
}

// catchUp gives a lagging peer the world's blocks up to a count.
func (p *peer) catchUp(blocks []*simnet.Block) {
	for ; p.adopted < len(blocks); p.adopted++ {
		p.tree.Adopt(blocks[p.adopted])
	}
}

func (p *peer) String() string {
	role := "honest"
	if p.liar {
		role = "a liar"
	}
	software := "btcd"
	if p.config.Imitates == simnet.Core {
		software = "Core"
	}
	config := p.config
	config.Imitates = 0
	config.SkipHandshake = false
	config.ClientRelay = false
	config.Record = nil
	if p.garbles > 0 || p.heightOffset != 0 || p.losesPongs > 0 {
		role += fmt.Sprintf(" (garbles %g, boasts %+d, loses pongs %g)", p.garbles, p.heightOffset, p.losesPongs)
	}
	return fmt.Sprintf("%s is %s, like %s, %v away, at height %d: %s",
		p.addr, role, software, p.latency.Round(time.Millisecond), p.tree.Tip().Height, nonZeroFields(config))
}

// nonZeroFields lists the fields of a struct that are not zero.
func nonZeroFields[T simnet.Config | simnet.Faults](of T) string {
	var words []string
	for field, value := range reflect.ValueOf(of).Fields() {
		switch v := value.Interface().(type) {
		case simnet.Faults:
			words = append(words, nonZeroFields(v))
		case time.Duration, int, int32:
			if !value.IsZero() {
				words = append(words, fmt.Sprintf("%s=%v", field.Name, v))
			}
		default:
			if !value.IsZero() {
				words = append(words, field.Name)
			}
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}
