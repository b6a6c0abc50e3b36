package cli

import (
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

	// restartTimeout is how long a daemon is given to come back, or to take a store
	// that was released for it. The systemd unit restarts it after 10 seconds.
	restartTimeout = 30 * time.Second

	// handoverTimeout is how long a daemon is given when another command has ended, in
	// case that was to make way for one.
	handoverTimeout = 2 * time.Second
)

// An opener gets a command its backend: it takes the store or reaches the process that
// has it, and lets other processes use the node meanwhile.
type opener struct {
	config       spvnode.Config
	console      *console
	talksToPeers bool // the command does
	namesPeers   bool // the settings do
}

// open takes the store, or reaches the process that has it. If that one
// cannot be reached, it waits for its turn.
func (o opener) open(ctx context.Context) (backend, error) {
	dir, err := o.config.Dir()
	if err != nil {
		return backend{}, err
	}
	queue := newStoreQueue(dir)
	for {
		node, err := spvnode.Open(o.config)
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

// share lets other commands use a local node while this one talks to peers. If release
// is not nil, a daemon that wants the store has it called.
func (o opener) share(b backend, release func()) (stop func()) {
	if b.local == nil || !o.talksToPeers {
		return func() {}
	}
	started := make(chan *api.Server, 1)
	timer := time.AfterFunc(shareAfter, func() {
		server, err := api.Start(b.local,
			api.Config{Addr: api.AnyPort, Log: o.config.Log, Transient: true, Release: release})
		if err != nil {
			o.config.Log.Info("other commands must wait for this one", "err", err)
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

// reopen finds the node again after it was lost.
func (o opener) reopen(ctx context.Context, lost backend) (backend, error) {
	timeout := restartTimeout
	switch {
	case lost.local != nil:
		o.console.notef("A daemon is starting: going on through it.")
	case lost.transient:
		timeout = handoverTimeout
	default:
		o.console.notef("The daemon has stopped: waiting for it to start again.")
	}
	// Going on alone would lead round the daemon's --connect and --proxy, to strangers.
	mayGoOnAlone := !lost.isDaemon() || o.namesPeers
	waiting := ctx
	if mayGoOnAlone {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	if daemon := o.dialWhenUp(waiting); daemon != nil {
		return remoteBackend(daemon), nil
	}
	if ctx.Err() != nil {
		return backend{}, errors.Join(errNoDaemon, ctx.Err())
	}
	return o.open(ctx)
}

// dialWhenUp returns nil if ctx ends before a daemon answers. It leaves the store alone.
func (o opener) dialWhenUp(ctx context.Context) *api.Client {
	dir, _ := o.config.Dir() // it was opened
	for pause(ctx) == nil {
		client, err := api.Dial(dir)
		if err != nil {
			continue
		}
		if !client.Transient() {
			return client
		}
		client.Close()
	}
	return nil
}

// takeStore opens the node for a daemon. A script that starts the daemon in the
// background cannot tell whether it or the next command gets the store first, so it
// waits for a command that has it: a `wait` makes way at once, and the others end.
func (o opener) takeStore(ctx context.Context, whileWaiting func()) (backend, error) {
	told := false
	for {
		b, err := o.open(ctx)
		if err != nil || !b.transient {
			return b, err
		}
		err = b.remote.RequestStore()
		b.remote.Close()
		if err != nil && !errors.Is(err, api.ErrGone) && !told {
			o.console.notef("Waiting to start: another command, such as `spvnode sync`, has the store.")
			told = true
		}
		whileWaiting()
		if err := pause(ctx); err != nil {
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
