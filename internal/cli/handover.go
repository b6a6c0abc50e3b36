package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/serve/api"
)

const (
	// restartTimeout is how long a daemon is given to come back, or to take a store
	// that was released for it. The systemd unit restarts it after 10 seconds.
	restartTimeout = 30 * time.Second

	// handoverTimeout is how long a daemon is given when another command has ended, in
	// case that was to make way for one.
	handoverTimeout = 2 * time.Second
)

var (
	errReleased = errors.New("a daemon asked for the store")
	errNoDaemon = errors.New("the daemon has stopped, and has not come back")
)

// withLastingBackend is withBackend for a command without a natural end. It neither
// ends with a daemon nor keeps one from starting: in both cases f's context ends, and f
// is called again once a daemon is up. If ctx ends before that, the error is
// [errNoDaemon] as well as the context's.
func withLastingBackend[T any](
	ctx context.Context, in *invocation, f func(context.Context, backend) (T, error),
) (result T, err error) {
	b, err := in.openBackend(ctx)
	for err == nil {
		held, release := context.WithCancelCause(ctx)
		stopSharing := in.share(b, func() { release(errReleased) })
		result, err = f(held, b)
		stopSharing()
		release(nil)
		closeErr := b.close()

		released := err != nil && errors.Is(context.Cause(held), errReleased)
		if closeErr != nil || (!released && !errors.Is(err, api.ErrGone)) {
			return result, cmp.Or(err, closeErr)
		}
		b, err = in.nextBackend(ctx, b)
	}
	return result, err
}

// nextBackend finds the node again after it was lost.
func (in *invocation) nextBackend(ctx context.Context, lost backend) (backend, error) {
	timeout := restartTimeout
	switch {
	case lost.local != nil:
		in.console.notef("A daemon is starting: going on through it.")
	case lost.transient:
		timeout = handoverTimeout
	default:
		in.console.notef("The daemon has stopped: waiting for it to start again.")
	}
	// Going on alone would lead round the daemon's --connect and --proxy, to strangers.
	mayGoOnAlone := !lost.isDaemon() || len(in.sync.Connect) > 0
	waiting := ctx
	if mayGoOnAlone {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	if daemon := in.dialWhenUp(waiting); daemon != nil {
		return remoteBackend(daemon), nil
	}
	if ctx.Err() != nil {
		return backend{}, errors.Join(errNoDaemon, ctx.Err())
	}
	return in.openBackend(ctx)
}

// dialWhenUp returns nil if ctx ends before a daemon answers. It leaves the store alone.
func (in *invocation) dialWhenUp(ctx context.Context) *api.Client {
	dir, _ := in.node.Dir() // it was opened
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
func (in *invocation) takeStore(ctx context.Context, whileWaiting func()) (backend, error) {
	told := false
	for {
		b, err := in.openBackend(ctx)
		if err != nil || !b.transient {
			return b, err
		}
		err = b.remote.RequestStore()
		b.remote.Close()
		if err != nil && !errors.Is(err, api.ErrGone) && !told {
			in.console.notef("Waiting to start: another command, such as `spvnode sync`, has the store.")
			told = true
		}
		whileWaiting()
		if err := pause(ctx); err != nil {
			return backend{}, err
		}
	}
}
