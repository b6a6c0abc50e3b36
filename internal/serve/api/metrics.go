package api

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/serve/webhook"
)

func newMetricsHandler(s *Server) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		nodeCollector{server: s},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
}

// A nodeCollector reads the node at each scrape.
type nodeCollector struct{ server *Server }

// Describe sends nothing, as which metrics there are depends on the node's state.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

func (c nodeCollector) Collect(ch chan<- prometheus.Metric) {
	if err := c.collect(ch); err != nil {
		ch <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
}

func (c nodeCollector) collect(m samples) error {
	status, err := c.server.node.Status()
	if err != nil {
		return err
	}
	balance, err := c.server.node.Balance("")
	if err != nil {
		return err
	}
	// An event's ID is no count, as it jumps after a restore.
	events, err := node.Read(node.Of(c.server.node), func(s *node.State) (uint64, error) { return s.Events.Last(), nil })
	if err != nil {
		return err
	}
	m.add("events_total", "Events ever stored.", float64(events))
	m.addLabelled("info", "Always 1.", 1, prometheus.Labels{
		"version": spvnode.Version,
		"network": status.Network,
		"mode":    string(status.Mode),
	})
	m.add("event_streams", "Open event streams.", float64(len(c.server.streams)))
	m.addHealth(status)
	m.addChain(status)
	m.addWallets(status, balance)
	m.addWebhooks(status.Backlogs)
	m.addFilter(status.Filter)
	m.addWork(status.Work)
	m.addPeers(status)
	return nil
}

type samples chan<- prometheus.Metric

func (m samples) addHealth(status spvnode.Status) {
	m.addFlag("synced", "1 if every block up to the peers' best tip is scanned.", status.Synced)
	m.addFlag("stale", "1 if the tip is over a day old or below the last checkpoint.", status.Stale)
	m.addFlag("stuck", "1 if the node is neither synced nor getting there.", status.Problem != "")
	m.addFlag("single_source", "1 if some blocks were scanned on one peer's word alone.", status.SingleSourceFrom != nil)
}

func (m samples) addChain(status spvnode.Status) {
	m.add("header_height", "Height of the best header.", float64(status.Height))
	m.add("scanned_height", "Height up to which blocks are scanned.", float64(status.Scanned))
	m.add("target_height", "Height that the node is syncing to.", float64(status.Target))
	m.add("tip_timestamp_seconds", "Time of the best header.", float64(status.Time.Unix()))
}

func (m samples) addWallets(status spvnode.Status, balance spvnode.Balance) {
	m.add("watches", "Descriptors watched.", float64(status.Watches))
	m.addEach("balance_satoshis", "Balance of all wallets.", "state", map[string]int64{
		"confirmed":   balance.Confirmed,
		"unconfirmed": balance.Unconfirmed,
		"immature":    balance.Immature,
	})
	m.add("beyond_gap_satoshis", "Coins past a gap limit, which are in no balance.", float64(balance.BeyondGap))
}

func (m samples) addWebhooks(backlogs map[string]spvnode.Backlog) {
	waiting := make(map[string]int64)
	var longest uint64
	failing := false
	for consumer, backlog := range backlogs {
		if name, ok := webhook.NameOf(consumer); ok {
			waiting[name] = int64(backlog.Events)
			longest = max(longest, backlog.Events)
			failing = failing || backlog.Problem != ""
		}
	}
	if len(waiting) == 0 {
		return
	}
	m.add("webhook_backlog", "The most events that any webhook has yet to take.", float64(longest))
	m.addFlag("webhook_failing", "1 if the last post to some webhook failed.", failing)
	m.addEach("webhook_waiting_events", "Events that each webhook has yet to take.", "webhook", waiting)
}

func (m samples) addFilter(filter *spvnode.Filter) {
	if filter == nil {
		return
	}
	m.add("filter_fill_ratio", "Share of bits set in the fullest BIP37 filter that a peer holds.", filter.Fill)
	m.add("filter_false_positive_ratio", "False-positive rate of that filter.", filter.Rate)
	m.add("filter_target_ratio", "False-positive rate aimed at.", filter.TargetRate)
}

func (m samples) addWork(work spvnode.Work) {
	m.addEach("scanned_blocks_total", "Answers from peers, by form.", "form", map[string]int64{
		"merkle_block":   work.MerkleBlocks,
		"compact_filter": work.CompactFilters,
		"whole_block":    work.WholeBlocks,
	})
	m.addEach("filter_updates_total", "BIP37 filters loaded and added to.", "op", map[string]int64{
		"load": work.FilterLoads,
		"add":  work.FilterAdds,
	})
	m.addEach("foreign_matches_total", "Matches that were not the wallet's.", "cause", map[string]int64{
		"false_positive": work.FalsePositives,
		"follow_on":      work.FollowOns,
		"unjustified":    work.Unjustified,
	})
}

func (m samples) addPeers(status spvnode.Status) {
	m.add("peers", "Connected peers.", float64(len(status.Peers)))
	m.add("peer_faults", "Cases of proven misconduct in the status.", float64(len(status.Faults)))
	m.addEach("socket_bytes_total", "Bytes exchanged with peers.", "direction", map[string]int64{
		"received": status.BytesReceived,
		"sent":     status.BytesSent,
	})
	for command, count := range status.Messages {
		m.addMessages(command, "received", count.Received, count.BytesReceived)
		m.addMessages(command, "sent", count.Sent, count.BytesSent)
	}
}

func (m samples) addMessages(command, direction string, count, bytes int64) {
	labels := prometheus.Labels{"command": command, "direction": direction}
	m.addLabelled("messages_total", "Messages exchanged with peers.", float64(count), labels)
	m.addLabelled("message_bytes_total", "Bytes of those messages.", float64(bytes), labels)
}

func (m samples) add(name, help string, value float64) { m.addLabelled(name, help, value, nil) }

func (m samples) addFlag(name, help string, set bool) {
	if set {
		m.add(name, help, 1)
	} else {
		m.add(name, help, 0)
	}
}

func (m samples) addEach(name, help, label string, values map[string]int64) {
	for key, value := range values {
		m.addLabelled(name, help, float64(value), prometheus.Labels{label: key})
	}
}

// addLabelled sends a counter if the name ends in _total, and else a gauge.
func (m samples) addLabelled(name, help string, value float64, labels prometheus.Labels) {
	valueType := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		valueType = prometheus.CounterValue
	}
	desc := prometheus.NewDesc("spvnode_"+name, help, nil, labels)
	metric, err := prometheus.NewConstMetric(desc, valueType, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	m <- metric
}
