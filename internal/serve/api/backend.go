package api

import (
	"slices"

	"github.com/spvnode/spvnode"
)

// A Backend is a node, in this process or behind a daemon. The methods are
// documented on [spvnode.Node]. Each part is declared in a routes_*.go file,
// beside its operations and its [Client] methods.
type Backend interface {
	addressBackend
	backupBackend
	broadcastBackend
	chainBackend
	eventBackend
	labelBackend
	ledgerBackend
	orderBackend
	privacyBackend
	proofBackend
	spendBackend
	statusBackend
	waitBackend
	watchBackend
}

var (
	_ Backend = (*spvnode.Node)(nil)
	_ Backend = (*Client)(nil)
)

// allOperations returns everything that the server answers, but for the page's files.
func allOperations() []anyOperation {
	return slices.Concat(
		addressOperations,
		backupOperations,
		broadcastOperations,
		chainOperations,
		daemonOperations,
		eventOperations,
		labelOperations,
		ledgerOperations,
		orderOperations,
		privacyOperations,
		proofOperations,
		spendOperations,
		statusOperations,
		syncOperations,
		tokenOperations,
		waitOperations,
		watchOperations,
		webhookOperations,
	)
}
