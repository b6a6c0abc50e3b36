package cli

import (
	"cmp"
	"context"
	"errors"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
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
		b, err := in.opener.open(context.Background())
		if err != nil {
			return result, err
		}
		stopSharing := in.opener.share(b, nil)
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
	b, err := in.opener.open(ctx)
	for err == nil {
		held, release := context.WithCancelCause(ctx)
		stopSharing := in.opener.share(b, func() { release(errReleased) })
		result, err = f(held, b)
		stopSharing()
		release(nil)
		closeErr := b.close()

		released := err != nil && errors.Is(context.Cause(held), errReleased)
		if closeErr != nil || (!released && !errors.Is(err, api.ErrGone)) {
			return result, cmp.Or(err, closeErr)
		}
		b, err = in.opener.reopen(ctx, b)
	}
	return result, err
}
