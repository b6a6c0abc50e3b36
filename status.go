package spvnode

import (
	"math"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/p2p"
)

// SyncResult says where a sync ended and what it took.
type SyncResult struct {
	Height int32  `json:"height"`
	Hash   string `json:"hash"`
	Mode   Mode   `json:"mode"`

	// Stale is set if the tip is over a day old, below the last checkpoint or short
	// of the network's known work: the peers cannot have shown the network's chain.
	Stale bool `json:"stale"`

	Traffic
	Seconds float64 `json:"seconds"`
	Work    Work    `json:"work"`
	Faults  []Fault `json:"faults"`
}

// Traffic is bytes counted at the socket.
type Traffic struct {
	BytesReceived int64                   `json:"bytes_received"`
	BytesSent     int64                   `json:"bytes_sent"`
	Messages      map[string]MessageCount `json:"messages"` // by command
}

// MessageCount is the traffic of one kind of message.
type MessageCount struct {
	Received      int64 `json:"received"`
	Sent          int64 `json:"sent"`
	BytesReceived int64 `json:"bytes_received"`
	BytesSent     int64 `json:"bytes_sent"`
}

// Work counts what a scan did.
type Work struct {
	MerkleBlocks   int64 `json:"merkle_blocks"`
	CompactFilters int64 `json:"compact_filters"`
	WholeBlocks    int64 `json:"whole_blocks"`
	FilterLoads    int64 `json:"filter_loads"`
	FilterAdds     int64 `json:"filter_adds"`

	// FalsePositives are the transactions (bloom) or blocks (compact) that matched
	// by chance. FollowOns are later matches that spend their outputs, and
	// Unjustified those that our copy of the filter does not match.
	FalsePositives int64 `json:"false_positives"`
	FollowOns      int64 `json:"follow_ons"`
	Unjustified    int64 `json:"unjustified"`
}

// A Fault is a peer's proven misconduct.
type Fault struct {
	Peer     string `json:"peer"`
	Evidence string `json:"evidence"`
}

// Status describes a node.
type Status struct {
	Network string    `json:"network"`
	Height  int32     `json:"height"` // of the best header
	Hash    string    `json:"hash"`
	Time    time.Time `json:"time"`
	Stale   bool      `json:"stale"` // as in SyncResult

	// A scan runs from ScanFrom, the earliest birthday, and has covered the blocks
	// up to Scanned. Target is Height, or more while peers still send headers.
	ScanFrom int32 `json:"scan_from"`
	Scanned  int32 `json:"scanned"`
	Target   int32 `json:"target"`

	// LatestBirthday is the highest of any watch. If it is past the tip, payments
	// to that watch are not counted yet.
	LatestBirthday int32 `json:"latest_birthday"`

	// Synced is set when every block up to the best tip of the peers is covered:
	// those here now while Running, else those of the last sync.
	Synced  bool `json:"synced"`
	Running bool `json:"running"`

	// Fresh is set while a running node's peers have nothing more to tell of blocks
	// or mempools, having been asked since the last [Node.Refresh].
	Fresh bool `json:"fresh"`

	// Reason says why the node is not synced, and is empty if it is. It is no_peer,
	// headers, clock, tip_not_held, low_work or scanning. Later releases may add more.
	Reason string `json:"reason,omitempty"`

	// SecondsLeft estimates the rest of the scan, and is zero while that is not known.
	SecondsLeft float64 `json:"seconds_left,omitempty"`

	// Problem says why a node is neither synced nor getting there.
	Problem string `json:"problem,omitempty"`

	// Gaps are runs of unused addresses that hide payments, and Backlogs what each
	// [Consumer] has still to take, by name.
	Gaps     []Gap              `json:"gaps,omitempty"`
	Backlogs map[string]Backlog `json:"backlogs,omitempty"`

	// Warnings are sentences for the user, about what may need their attention.
	Warnings []string `json:"warnings,omitempty"`

	// SingleSourceFrom is the lowest block covered on one peer's word alone.
	SingleSourceFrom *int32 `json:"single_source_from"`

	Mode      Mode    `json:"mode"` // the last one used; empty before the first sync
	Watches   int     `json:"watches"`
	Filter    *Filter `json:"filter"` // nil until a BIP37 filter has been built
	LastEvent uint64  `json:"last_event"`

	// These are of the Sync or Run under way.
	Peers  []Peer  `json:"peers"`
	Faults []Fault `json:"faults"`
	Traffic
	Work Work `json:"work"`
}

// A Peer is a connection. Its UserAgent is the peer's own text.
type Peer struct {
	Addr      string `json:"addr"`
	UserAgent string `json:"user_agent"`
	Height    int32  `json:"height"` // as it claimed when it connected
	Named     bool   `json:"named"`
	Encrypted bool   `json:"encrypted"`
	Bloom     bool   `json:"bloom"`
	Compact   bool   `json:"compact"`

	// State is ready, behind, connecting, overdue, unreliable, unresponsive or leaving.
	State string `json:"state"`
}

// Filter describes the wallet's BIP37 filters.
type Filter struct {
	Count      int     `json:"count"`
	Bytes      int     `json:"bytes"` // of each
	Hashes     int     `json:"hashes"`
	TargetRate float64 `json:"target_rate"`

	// Fill, the share of bits set, and Rate are those of the fullest copy that a
	// peer holds now, and zero if none does.
	Fill float64 `json:"fill"`
	Rate float64 `json:"rate"`
}

// Status describes the node. It is cheap enough to poll for a progress bar.
func (n *Node) Status() (Status, error) {
	status, err := node.Read(n.engine, func(s *node.State) (Status, error) { return publicStatus(s), nil })
	if err != nil {
		return Status{}, err
	}
	return status, n.engine.MakeEventsDurable(status.LastEvent)
}

func publicStatus(s *node.State) Status {
	scanner := s.Scanner.Report()
	sync := s.Scanner.SyncStatus("")
	height := s.Chain.Height()
	target := max(height, scanner.Claimed)
	birthday, _ := s.Ledger.Birthday()
	status := Status{
		Network:        s.Params.Name,
		Height:         height,
		Hash:           s.Chain.Hash(height).String(),
		Time:           s.Chain.Header(height).Timestamp.UTC(),
		Stale:          s.Chain.Stale(time.Now()),
		ScanFrom:       min(birthday, target),
		Scanned:        sync.Scanned,
		Target:         target,
		LatestBirthday: s.Ledger.List().LatestBirthday(),
		Synced:         sync.Synced(),
		Reason:         string(sync.Reason),
		SecondsLeft:    math.Ceil(scanner.TimeLeft.Seconds()),
		Running:        s.Running(),
		Fresh:          s.Fresh(),
		Problem:        s.Problem(),
		Gaps:           gapsOf(s.Ledger),
		Backlogs:       backlogs(s.Events),
		Warnings:       s.Warnings(),
		Mode:           Mode(scanner.Mode),
		Watches:        s.Ledger.Len(),
		Filter:         publicFilter(scanner),
		LastEvent:      s.Events.ID(s.Events.Last()),
		Peers:          convertAll(scanner.Peers, publicPeer),
		Faults:         faults(scanner.Faults),
		Traffic:        traffic(s.Traffic()),
		Work:           work(scanner.Stats),
	}
	if scanner.SingleSource > 0 {
		status.SingleSourceFrom = new(scanner.SingleSource)
	}
	return status
}

func publicFilter(scanner scan.Report) *Filter {
	plan := scanner.Plan
	if plan == nil {
		return nil
	}
	size, hashes, _ := bloom.PlanBIP37(plan.Capacity, plan.Rate) // the plan was made from these
	return &Filter{
		Count:      plan.Filters,
		Bytes:      size,
		Hashes:     hashes,
		TargetRate: plan.Rate,
		Fill:       scanner.Density,
		Rate:       scanner.Rate,
	}
}

func publicPeer(p scan.PeerReport) Peer {
	return Peer{
		Addr:      p.Addr,
		UserAgent: p.UserAgent,
		Height:    p.Height,
		Named:     p.Named,
		Encrypted: p.Encrypted,
		Bloom:     p.Services&wire.SFNodeBloom != 0,
		Compact:   p.Services&wire.SFNodeCF != 0,
		State:     p.State.String(),
	}
}

func traffic(t p2p.Traffic) Traffic {
	messages := make(map[string]MessageCount, len(t.ByMessage))
	for command, count := range t.ByMessage {
		messages[command] = MessageCount{
			Received:      count.MessagesReceived,
			Sent:          count.MessagesSent,
			BytesReceived: count.Received,
			BytesSent:     count.Sent,
		}
	}
	return Traffic{BytesReceived: t.Received, BytesSent: t.Sent, Messages: messages}
}

func work(s scan.Stats) Work {
	return Work{
		MerkleBlocks:   s.MerkleBlocks,
		CompactFilters: s.CompactFilters,
		WholeBlocks:    s.WholeBlocks,
		FilterLoads:    s.FilterLoads,
		FilterAdds:     s.FilterAdds,
		FalsePositives: s.FalsePositives,
		FollowOns:      s.FollowOns,
		Unjustified:    s.Unjustified,
	}
}

func faults(from []scan.Fault) []Fault {
	return convertAll(from, func(f scan.Fault) Fault { return Fault(f) })
}
