package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

// Status is [spvnode.Node.Status].
func (c *Client) Status() (spvnode.Status, error) { return get[spvnode.Status](c, "/v1/status") }

// Balance is [spvnode.Node.Balance].
func (c *Client) Balance(name string) (spvnode.Balance, error) {
	return c.BalanceAt(name, 0)
}

// UTXOs is [spvnode.Node.UTXOs].
func (c *Client) UTXOs(name string) ([]spvnode.UTXO, error) {
	return c.UTXOsAt(name, 0)
}

// History is [spvnode.Node.History].
func (c *Client) History(name string) ([]spvnode.Transaction, error) {
	return get[[]spvnode.Transaction](c, with("/v1/history", "wallet", name))
}

// NextAddress is [spvnode.Node.NextAddress].
func (c *Client) NextAddress(name string) (string, error) {
	body, err := get[addressBody](c, with("/v1/address", "wallet", name))
	return body.Address, err
}

// Watch is [spvnode.Node.Watch].
func (c *Client) Watch(requests ...spvnode.WatchRequest) (spvnode.WatchResult, error) {
	requests = listOf(requests)
	for i := range requests {
		// JSON would mend broken UTF-8 into a name that the node accepts. Keep it refused.
		requests[i].Wallet = strings.ToValidUTF8(requests[i].Wallet, "\x00")
	}
	return post[spvnode.WatchResult](context.Background(), c, "/v1/watches", requests)
}

// Watches is [spvnode.Node.Watches].
func (c *Client) Watches(name string) ([]spvnode.Watch, error) {
	return get[[]spvnode.Watch](c, with("/v1/watches", "wallet", name))
}

// Unwatch is [spvnode.Node.Unwatch].
func (c *Client) Unwatch(name string, items ...string) ([]spvnode.Watch, error) {
	return post[[]spvnode.Watch](context.Background(), c, with("/v1/watches/remove", "wallet", name), listOf(items))
}

// Rescan is [spvnode.Node.Rescan].
func (c *Client) Rescan(from *spvnode.Birthday) error {
	_, err := post[emptyBody](context.Background(), c, "/v1/rescan", rescanBody{from})
	return err
}

// Refresh is [spvnode.Node.Refresh].
func (c *Client) Refresh() error {
	_, err := post[emptyBody](context.Background(), c, "/v1/refresh", emptyBody{})
	return err
}

// Labels is [spvnode.Node.Labels].
func (c *Client) Labels() ([]wallet.Label, error) { return get[[]wallet.Label](c, "/v1/labels") }

// SetLabels is [spvnode.Node.SetLabels].
func (c *Client) SetLabels(labels ...wallet.Label) error {
	_, err := post[emptyBody](context.Background(), c, "/v1/labels", listOf(labels))
	return err
}

// Proof is [spvnode.Node.Proof].
func (c *Client) Proof(txid string) ([]byte, error) {
	body, err := get[hexBody](c, with("/v1/proof", "txid", txid))
	return body.Hex, err
}

// VerifyProof is [spvnode.Node.VerifyProof].
func (c *Client) VerifyProof(proof []byte) (spvnode.Proven, error) {
	return post[spvnode.Proven](context.Background(), c, "/v1/proof/verify", hexBody{proof})
}

// Broadcast is [spvnode.Node.Broadcast].
func (c *Client) Broadcast(raw []byte) (txid string, err error) {
	body, err := post[txidBody](context.Background(), c, "/v1/broadcast", hexBody{raw})
	return body.TxID, err
}

// Delivery is [spvnode.Node.Delivery].
func (c *Client) Delivery(txid string) (spvnode.Delivery, error) {
	return get[spvnode.Delivery](c, with("/v1/delivery", "txid", txid))
}

// Abandon is [spvnode.Node.Abandon].
func (c *Client) Abandon(txid string) error {
	_, err := post[emptyBody](context.Background(), c, "/v1/broadcast/abandon", txidBody{txid})
	return err
}

// Privacy is [spvnode.Node.Privacy].
func (c *Client) Privacy(addresses int64) (spvnode.Privacy, error) {
	return get[spvnode.Privacy](c, with("/v1/privacy", "addresses", strconv.FormatInt(addresses, 10)))
}

// Measure is [spvnode.Node.Measure], except that opts must name the peers.
func (c *Client) Measure(ctx context.Context, opts spvnode.SyncOptions) (spvnode.Measurement, error) {
	return post[spvnode.Measurement](ctx, c, "/v1/measure", opts)
}

// listOf returns a copy that encodes as a list even when it is empty.
func listOf[T any](items []T) []T { return append([]T{}, items...) }

// Events is [spvnode.Node.Events]. It resumes by itself when the stream is cut,
// as a slow reader's is, and ends with an error if the daemon is gone.
func (c *Client) Events(ctx context.Context, after uint64) iter.Seq2[spvnode.Event, error] {
	const reconnectPause = 100 * time.Millisecond
	return func(yield func(spvnode.Event, error) bool) {
		for last := after; ctx.Err() == nil; {
			stream, err := c.open(ctx, http.MethodGet, with("/v1/events", "after", strconv.FormatUint(last, 10)), nil)
			if err == nil {
				err = readEvents(stream.body, func(e spvnode.Event) bool { last = e.ID; return yield(e, nil) })
			}
			if !errors.Is(err, errStreamCut) {
				if err != nil && ctx.Err() == nil {
					yield(spvnode.Event{}, err)
				}
				return
			}
			select {
			case <-time.After(reconnectPause):
			case <-ctx.Done():
			}
		}
	}
}

var errStreamCut = errors.New("the event stream was cut")

// readEvents passes events to take until it declines, and closes the stream.
func readEvents(stream io.ReadCloser, take func(spvnode.Event) bool) error {
	defer stream.Close()
	for lines, failed := bufio.NewReader(stream), false; ; {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return errStreamCut
		}
		failed = failed || string(line) == "event: "+errorEvent+"\n"
		data, ok := bytes.CutPrefix(line, []byte("data: "))
		if !ok {
			continue
		}
		var message struct {
			spvnode.Event
			failure
		}
		if err := json.Unmarshal(data, &message); err != nil {
			return fmt.Errorf("cannot read an event from the daemon: %w", err)
		}
		if failed {
			return &message.failure
		}
		if !take(message.Event) {
			return nil
		}
	}
}
