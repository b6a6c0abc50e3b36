package electrum

import "time"

// limits bound what clients can make the server hold, and for how long.
type limits struct {
	connections      int
	subscriptions    int // of one connection
	allSubscriptions int

	lineBytes  int // holds the largest standard transaction, in hex
	batchCalls int
	heldBytes  int // of a batch's answers, before they start to go out

	// Of the transactions that all clients have sent, and no block has.
	broadcasts     int
	broadcastBytes int

	// Beyond this many unanswered lines or bytes, a connection is not read.
	queuedLines int
	queuedBytes int

	firstLine time.Duration // for the TLS handshake and the first request
	write     time.Duration // for a client to take a piece of an answer
	hold      time.Duration // for the scan to catch up
	poll      time.Duration // between looks at the node
}

func defaultLimits() limits {
	return limits{
		connections: 256, subscriptions: 200_000, allSubscriptions: 2_000_000,
		lineBytes: 1 << 20, batchCalls: 1000, heldBytes: 256 << 10,
		broadcasts: 1000, broadcastBytes: 10 << 20,
		queuedLines: 1024, queuedBytes: 1 << 20,
		firstLine: time.Minute, write: time.Minute, hold: 2 * time.Minute, poll: 50 * time.Millisecond,
	}
}
