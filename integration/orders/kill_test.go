package orders_test

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// TestOrdersWhileTheDaemonIsKilled has three callers make orders, each of them twice, and
// pay some. A caller that gets no answer asks again with the same ID, as a shop would.
func TestOrdersWhileTheDaemonIsKilled(t *testing.T) {
	t.Parallel()
	orders := 300
	kills := 5
	if os.Getenv("SPVNODE_LONG") != "" {
		orders = 10_000
		kills = 40
	}
	w := world.Real()
	s := newShop(t, w)
	s.Shut()
	d := newDaemon(t, s)
	d.start()

	const callers = 3
	answers := make(chan spvnode.Order)
	var calling sync.WaitGroup
	for caller := range callers {
		calling.Go(func() {
			for i := range orders {
				if skipped := i%callers == caller; !skipped {
					answers <- d.order(i)
				}
			}
		})
	}
	go func() {
		calling.Wait()
		close(answers)
	}()

	addressOf := make(map[string]string)
	paid := make(map[string]bool)
	var lastExpiry time.Time
	killed := 0
	for order := range answers {
		if address, known := addressOf[order.ID]; known {
			assert.Equal(t, address, order.Address, "order %s has two addresses", order.ID)
			continue
		}
		addressOf[order.ID] = order.Address
		if order.Expires != nil && order.Expires.After(lastExpiry) {
			lastExpiry = *order.Expires
		}
		if len(addressOf)%20 == 0 {
			w.Mine(s.payment(order, price))
			paid[order.ID] = true
		}
		if len(addressOf) > (killed+1)*orders/(kills+1) {
			d.kill()
			killed++
			d.start()
		}
	}
	d.kill()
	require.Equal(t, kills, killed)

	time.Sleep(time.Until(lastExpiry)) // an expiry after the sync would wait for the next to be told
	s.Open()
	assert.Empty(t, s.Warnings("damage"))
	s.sync()
	lastTold := make(map[string]spvnode.OrderState)
	for _, event := range s.events() {
		if event.Order != nil {
			lastTold[event.Order.ID] = event.Order.State
		}
	}
	stored, total, err := s.Orders(spvnode.OrderQuery{})
	require.NoError(t, err)
	require.Equal(t, orders, total)
	addresses := make(map[string]bool)
	for _, order := range stored {
		require.Equal(t, addressOf[order.ID], order.Address, "order %s", order.ID)
		require.Equal(t, paid[order.ID], order.State == spvnode.OrderPaid, "order %s", order.ID)
		require.Equal(t, order.State, lastTold[order.ID], "order %s", order.ID)
		addresses[order.Address] = true
	}
	require.Len(t, addresses, orders, "an address has two orders")
}

// A daemon is the built command, running on a shop's data directory.
type daemon struct {
	shop    *shop
	binary  string
	process *exec.Cmd
	up      sync.RWMutex // held while it is down
}

func newDaemon(t *testing.T, s *shop) *daemon {
	d := &daemon{shop: s, binary: buildCommand(t)}
	d.up.Lock()
	return d
}

// start returns once the daemon has said where it listens.
func (d *daemon) start() {
	t := d.shop.t
	d.process = exec.CommandContext(t.Context(), d.binary, "run", "--network", "regtest",
		"--datadir", d.shop.Config.DataDir, "--connect", d.shop.peer.Addr(), "--http", "127.0.0.1:0")
	stdout, err := d.process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, d.process.Start())
	_, err = stdout.Read(make([]byte, 1))
	require.NoError(t, err)
	go func() { _, _ = io.Copy(io.Discard, stdout) }()
	d.up.Unlock()
}

// kill does not wait for the requests under way.
func (d *daemon) kill() {
	d.up.Lock()
	require.NoError(d.shop.t, d.process.Process.Kill())
	_ = d.process.Wait() // it reports the signal
}

// order asks until it is answered. Every seventh order that is not paid expires.
func (d *daemon) order(number int) spvnode.Order {
	request := spvnode.OrderRequest{ID: strconv.Itoa(number), Amount: price}
	if number%7 == 0 {
		request.ExpiresInSeconds = 1
	}
	for {
		d.up.RLock()
		client, err := api.Dial(world.Must(d.shop.Config.Dir()))
		d.up.RUnlock()
		var order spvnode.Order
		if err == nil {
			order, err = client.NewOrder(d.shop.t.Context(), request)
		}
		if !errors.Is(err, api.ErrGone) && !errors.Is(err, spvnode.ErrNotScanned) {
			assert.NoError(d.shop.t, err)
			return order
		}
	}
}
