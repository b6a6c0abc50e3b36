package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
)

const (
	// lockTimeout outlasts another command that only reads, and a daemon's start.
	// It begins anew whenever the store changes hands, up to queueTimeout.
	lockTimeout  = 12 * time.Second
	queueTimeout = 2 * time.Minute

	// shareAfter is how long a command that talks to peers keeps the node to itself.
	shareAfter = 200 * time.Millisecond
)

// A backend is the node that a command works on.
type backend struct {
	api.Backend
	local     *spvnode.Node // nil if the node is another process's
	remote    *api.Client   // nil if it is this one's
	transient bool          // the other process is no daemon, but a command that will end
}

func localBackend(node *spvnode.Node) backend { return backend{Backend: node, local: node} }

func remoteBackend(client *api.Client) backend {
	return backend{Backend: client, remote: client, transient: client.Transient()}
}

func (b backend) isDaemon() bool { return b.remote != nil && !b.transient }

// close releases the store, or the connections to its holder.
func (b backend) close() error {
	if b.local != nil {
		return b.local.Close()
	}
	return b.remote.Close()
}

// withBackend calls f with the node, and releases the store before it returns.
// Commands read their input before and print after, so that a slow pipe keeps
// no other command waiting. If the node is another command's and that ends,
// f is called again.
func withBackend[T any](in *invocation, f func(backend) (T, error)) (result T, err error) {
	for {
		b, err := in.openBackend(context.Background())
		if err != nil {
			return result, err
		}
		stopSharing := in.share(b, nil)
		result, err = f(b)
		stopSharing()
		err = cmp.Or(err, b.close())
		if !b.transient || !errors.Is(err, api.ErrGone) {
			return result, err
		}
	}
}

// useBackend is withBackend where there is no result.
func useBackend(in *invocation, f func(backend) error) error {
	_, err := withBackend(in, func(b backend) (struct{}, error) { return struct{}{}, f(b) })
	return err
}

// share lets other commands use a local node while this one talks to peers. If release
// is not nil, a daemon that wants the store has it called.
func (in *invocation) share(b backend, release func()) (stop func()) {
	talksToPeers := findFlag(in.Command, connectSetting.name) != nil
	if b.local == nil || !talksToPeers {
		return func() {}
	}
	started := make(chan *api.Server, 1)
	timer := time.AfterFunc(shareAfter, func() {
		server, err := api.Start(b.local, api.Config{Addr: api.AnyPort, Log: in.node.Log, Transient: true, Release: release})
		if err != nil {
			in.node.Log.Info("other commands must wait for this one", "err", err)
		}
		started <- server
	})
	return func() {
		if timer.Stop() {
			return
		}
		if server := <-started; server != nil {
			_ = server.Close() // files left behind are known for a dead daemon's
		}
	}
}

// openBackend takes the store, or reaches the process that has it. If that one
// cannot be reached, it waits for its turn.
func (in *invocation) openBackend(ctx context.Context) (backend, error) {
	dir, err := in.node.Dir()
	if err != nil {
		return backend{}, err
	}
	queue := newStoreQueue(dir)
	for {
		node, err := spvnode.Open(in.node)
		if !errors.Is(err, spvnode.ErrLocked) {
			queue.announceTurn()
			return localBackend(node), err
		}
		client, err := api.Dial(dir)
		if err == nil {
			return remoteBackend(client), nil
		}
		if errors.Is(err, context.DeadlineExceeded) {
			return backend{}, fmt.Errorf("the daemon on %s does not answer: "+
				"if `spvnode run` is suspended, resume it, and else restart it", dir)
		}
		if err := queue.wait(ctx); err != nil {
			return backend{}, err
		}
	}
}

// A storeQueue is one process's wait for the store. Each process that gets the store
// touches the network's folder, so those who wait can tell a queue that moves from
// a holder that is stuck.
type storeQueue struct {
	dir      string
	joined   time.Time
	movedAt  time.Time
	lastTurn time.Time // the folder's time when it was last looked at
}

func newStoreQueue(dir string) *storeQueue {
	now := time.Now()
	return &storeQueue{dir: dir, joined: now, movedAt: now}
}

func (q *storeQueue) announceTurn() {
	_ = os.Chtimes(q.dir, time.Time{}, time.Now()) // at worst, those who wait give up sooner
}

// wait returns when it is time to try again, or with an error when it is time to give up.
func (q *storeQueue) wait(ctx context.Context) error {
	if info, err := os.Stat(q.dir); err == nil && !info.ModTime().Equal(q.lastTurn) {
		q.lastTurn = info.ModTime()
		q.movedAt = time.Now()
	}
	waited := time.Since(q.joined)
	if time.Since(q.movedAt) > lockTimeout || waited > queueTimeout {
		return fmt.Errorf("%s is in use by another process: wait for it or stop it. "+
			"`spvnode run` syncs and lets other commands work meanwhile", q.dir)
	}
	// Random, and longer as the wait goes on, so that a crowd does not try all at once.
	spread := 20*time.Millisecond + min(waited/10, 300*time.Millisecond)
	select {
	case <-time.After(5*time.Millisecond + rand.N(spread)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
