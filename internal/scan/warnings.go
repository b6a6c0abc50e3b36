package scan

import (
	"fmt"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/text/units"
)

// slowScan is the time left at which the user is told what would be quicker.
const slowScan = 2 * time.Hour

// warn tells the user what a run falls short of. finished is set if nothing is missing
// up to a confirmed tip.
func (s *Scanner) warn(finished bool) {
	notices := &s.peers.Notices
	if s.chain.BelowMinimumWork() && s.SyncStatus("").Reason == LowWork {
		notices.Add(s.lowWorkWarning())
	}
	if s.dispatcher.snapshot.TooFewBelieved() && s.dispatcher.busy() {
		notices.Addf("fewer than %d of the named peers are still believed, so blocks are fetched whole, "+
			"from which nothing can be left out", s.cfg.CrossCheck)
	}
	if finished {
		s.warnOfSingleSource()
	} else {
		s.warnOfSearchForPrivatePeers()
		s.warnOfSlowScan()
	}
}

func (s *Scanner) lowWorkWarning() string {
	return fmt.Sprintf("the best chain that peers showed ends at height %d, below the minimum chain work that the "+
		"network's real chain is known to have. They are still syncing, or are showing a false chain: its payments "+
		"may be false, and others missing", s.chain.Height())
}

func (s *Scanner) warnOfSingleSource() {
	if s.peers.Lone() || s.policy.Want < 2 || !s.headers.Tips.AllHeard() {
		return
	}
	if lowest, evidence := s.singleSource(); lowest > 0 {
		names := s.peers.NamesOf(evidence.Peers())
		s.peers.Notices.Addf("only %s can answer: blocks are checked by fewer than %d peers, so a transaction left out "+
			"would go unnoticed", strings.Join(names, " or "), s.policy.Want)
	}
}

// warnOfSearchForPrivatePeers explains a wait that auto mode would not otherwise have.
func (s *Scanner) warnOfSearchForPrivatePeers() {
	if !s.dispatcher.snapshot.Private || !s.peers.Discover || !s.watching() || s.Idle() < s.peers.Timeout() {
		return
	}
	if !s.peers.Any(func(p *peers.Peer) bool { return s.dispatcher.methodsOf(p) != 0 }) {
		s.peers.Notices.Add("looking for peers that offer compact filters, since --mempool all shows no stranger a BIP37 filter")
	}
}

func (s *Scanner) warnOfSlowScan() {
	left := s.progress.timeLeft()
	if s.warnedOfSlowScan || left < slowScan || !s.progress.wellMeasured() {
		return
	}
	s.warnedOfSlowScan = true
	s.peers.Notices.Addf("at this speed the scan needs about %.0f more hours. %s If the wallet is younger than its birthday "+
		"says, watch it again in a new wallet with a later --birthday", left.Hours(), s.quickerWay())
}

func (s *Scanner) quickerWay() string {
	const blockBytesPerFilterByte = 40 // about, without witnesses
	filterBytes := units.Bytes(int64(float64(s.progress.blocksLeft) * float64(s.stats.BlockSize) / blockBytesPerFilterByte))
	switch s.dispatcher.usedMethod {
	case coverage.Merkle:
		return "It waits for peers to read their disks. --mode compact goes as fast as your link, but downloads at least " +
			filterBytes + " more."
	case coverage.Filter:
		return "It waits for downloads. --mode bloom takes far fewer bytes, but shows peers which addresses are yours, " +
			"and is quick only with a node of your own (--connect)."
	}
	return "It downloads every block. --mode compact takes about a fiftieth of the bytes, " +
		"but relies on peers to leave nothing out."
}
