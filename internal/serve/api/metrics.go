package api

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/webhook"
)

func newMetricsHandler(s *Server) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(nodeCollector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
}

// A nodeCollector reads the node at each scrape.
type nodeCollector struct{ server *Server }

// Describe sends nothing, as which metrics there are depends on the node's state.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

func (c nodeCollector) Collect(ch chan<- prometheus.Metric) {
	st, err := c.server.node.Status()
	var balance spvnode.Balance
	if err == nil {
		balance, err = c.server.node.Balance("")
	}
	if err != nil {
		ch <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	m := samples(ch)
	m.add("info", "Always 1.", 1, prometheus.Labels{"version": spvnode.Version, "network": st.Network, "mode": string(st.Mode)})
	m.add("header_height", "Height of the best header.", float64(st.Height), nil)
	m.add("scanned_height", "Height up to which blocks are scanned.", float64(st.Scanned), nil)
	m.add("target_height", "Height that the node is syncing to.", float64(st.Target), nil)
	m.add("tip_timestamp_seconds", "Time of the best header.", float64(st.Time.Unix()), nil)
	m.add("synced", "1 if every block up to the peers' best tip is scanned.", flag(st.Synced), nil)
	m.add("stale", "1 if the tip is over a day old or below the last checkpoint.", flag(st.Stale), nil)
	m.add("stuck", "1 if the node is neither synced nor getting there.", flag(st.Problem != ""), nil)
	m.add("single_source", "1 if some blocks were scanned on one peer's word alone.", flag(st.SingleSourceFrom != nil), nil)
	m.add("peers", "Connected peers.", float64(len(st.Peers)), nil)
	m.add("peer_faults", "Cases of proven misconduct in the status.", float64(len(st.Faults)), nil)
	m.add("watches", "Descriptors watched.", float64(st.Watches), nil)
	m.add("event_streams", "Open event streams.", float64(len(c.server.streams)), nil)
	m.add("events_total", "Events ever stored.", float64(st.LastEvent), nil)
	m.addEach("balance_satoshis", "Balance of all wallets.", "state", map[string]int64{
		"confirmed": balance.Confirmed, "unconfirmed": balance.Unconfirmed, "immature": balance.Immature,
	})
	m.add("beyond_gap_satoshis", "Coins past a gap limit, which are in no balance.", float64(balance.BeyondGap), nil)
	if backlog, ok := st.Backlogs[webhook.Name]; ok {
		m.add("webhook_backlog", "Events that the webhook has yet to take.", float64(backlog.Events), nil)
		m.add("webhook_failing", "1 if the last post to the webhook failed.", flag(backlog.Problem != ""), nil)
	}
	if f := st.Filter; f != nil {
		m.add("filter_fill_ratio", "Share of bits set in the fullest BIP37 filter that a peer holds.", f.Fill, nil)
		m.add("filter_false_positive_ratio", "False-positive rate of that filter.", f.Rate, nil)
		m.add("filter_target_ratio", "False-positive rate aimed at.", f.TargetRate, nil)
	}
	m.addWork(st.Work)
	m.addTraffic(st.Traffic)
}

type samples chan<- prometheus.Metric

func (m samples) addWork(w spvnode.Work) {
	m.addEach("scanned_blocks_total", "Answers from peers, by form.", "form", map[string]int64{
		"merkle_block": w.MerkleBlocks, "compact_filter": w.CompactFilters, "whole_block": w.WholeBlocks,
	})
	m.addEach("filter_updates_total", "BIP37 filters loaded and added to.", "op", map[string]int64{"load": w.FilterLoads, "add": w.FilterAdds})
	m.addEach("foreign_matches_total", "Matches that were not the wallet's.", "cause", map[string]int64{
		"false_positive": w.FalsePositives, "follow_on": w.FollowOns, "unjustified": w.Unjustified,
	})
}

func (m samples) addTraffic(t spvnode.Traffic) {
	m.addEach("socket_bytes_total", "Bytes exchanged with peers.", "direction", map[string]int64{"received": t.BytesReceived, "sent": t.BytesSent})
	for command, c := range t.Messages {
		add := func(direction string, count, bytes int64) {
			labels := prometheus.Labels{"command": command, "direction": direction}
			m.add("messages_total", "Messages exchanged with peers.", float64(count), labels)
			m.add("message_bytes_total", "Bytes of those messages.", float64(bytes), labels)
		}
		add("received", c.Received, c.BytesReceived)
		add("sent", c.Sent, c.BytesSent)
	}
}

func (m samples) addEach(name, help, label string, values map[string]int64) {
	for key, value := range values {
		m.add(name, help, float64(value), prometheus.Labels{label: key})
	}
}

// add sends a counter if the name ends in _total, and else a gauge.
func (m samples) add(name, help string, value float64, labels prometheus.Labels) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	desc := prometheus.NewDesc("spvnode_"+name, help, nil, labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	m <- metric
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
