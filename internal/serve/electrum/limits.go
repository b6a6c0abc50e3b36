package electrum

import "time"

// limits bound what clients can make the server hold.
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
}

func defaultLimits() limits {
	return limits{
		connections:      256,
		subscriptions:    200_000,
		allSubscriptions: 2_000_000,
		lineBytes:        1 << 20,
		batchCalls:       1000,
		heldBytes:        256 << 10,
		broadcasts:       1000,
		broadcastBytes:   10 << 20,
		queuedLines:      1024,
		queuedBytes:      1 << 20,
	}
}

const (
	firstLineTimeout = time.Minute     // for the TLS handshake and the first request
	writeTimeout     = time.Minute     // for a client to take a piece of an answer
	holdTimeout      = 2 * time.Minute // for the scan to catch up

	// publishPause lies between two looks at the node's changes, so that a burst of
	// them costs one look.
	publishPause = 50 * time.Millisecond
)
