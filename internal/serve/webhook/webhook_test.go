package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A receiver is a shop's server.
type receiver struct {
	url string

	mu     sync.Mutex
	answer http.HandlerFunc
	posts  []post
}

type post struct {
	event  spvnode.Event
	header http.Header
	body   []byte
	at     time.Time
}

func newReceiver(t *testing.T, w *world.World) *receiver {
	listener, err := w.Network.NewHost().Listen("tcp", ":8080")
	require.NoError(t, err)
	r := &receiver{url: "http://" + listener.Addr().String() + "/hook?token=private"}
	r.answerWith(http.StatusNoContent)
	server := &http.Server{Handler: r}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return r
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	p := post{header: request.Header, body: world.Must(io.ReadAll(request.Body)), at: time.Now()}
	_ = json.Unmarshal(p.body, &p.event) // tests compare the result
	r.mu.Lock()
	r.posts = append(r.posts, p)
	answer := r.answer
	r.mu.Unlock()
	answer(w, request)
}

func (r *receiver) setAnswer(answer http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *receiver) answerWith(status int) {
	r.setAnswer(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
}

// take returns the posts since the last call, once nothing more is under way.
func (r *receiver) take() []post {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	posts := r.posts
	r.posts = nil
	return posts
}

func (r *receiver) takeIDs() (ids []uint64) {
	for _, p := range r.take() {
		ids = append(ids, p.event.ID)
	}
	return ids
}

// A shop is a node that has webhooks.
type shop struct {
	*Set
	t    *testing.T
	w    *world.World
	node *world.Node
	stop func()
}

func newShop(t *testing.T, w *world.World) *shop {
	s := &shop{t: t, w: w, node: w.AddressNode(t, spvnode.Bloom), stop: func() {}}
	s.node.WatchItems(w.Wallet.Address(0, 0))
	t.Cleanup(func() { s.stop() })
	return s
}

// restart opens the node again, and runs these webhooks.
func (s *shop) restart(configs ...Config) {
	s.stop()
	s.node.Restart()
	set, err := Open(s.node.Node, configs)
	require.NoError(s.t, err)
	s.Set = set
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(s.t, set.Run(ctx)) })
	s.stop = func() {
		cancel()
		running.Wait()
	}
}

// pay adds two events: confirmed, and tip.
func (s *shop) pay() {
	s.w.Mined(s.w.Payment(0))
	s.node.SyncWith(s.w.HonestPeer(s.t))
}

func (s *shop) webhook(name string) Webhook {
	synctest.Wait()
	w, err := s.find(name)
	require.NoError(s.t, err)
	return w
}

func TestEachWebhookHasItsOwnPlaceAndTypes(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		down := newReceiver(t, w)
		up := newReceiver(t, w)
		down.answerWith(http.StatusInternalServerError)
		onlyTips := Config{URL: up.url, Types: []spvnode.EventType{spvnode.EventTip}}
		s.restart(Config{URL: down.url}, onlyTips)
		s.pay()
		s.pay()
		assert.Equal(t, []uint64{2, 4}, up.takeIDs())
		assert.Equal(t, Webhook{
			Name: "1", Running: true, Origin: Config{URL: down.url}.origin(),
			NextEvent: 1, Waiting: 4, Problem: "it answered with status 500",
		}, s.webhook("1"))

		down.take()
		down.answerWith(http.StatusOK)
		s.restart(onlyTips, Config{URL: down.url})
		assert.Equal(t, []uint64{1, 2, 3, 4}, down.takeIDs())
		assert.Empty(t, up.takeIDs())
	})
}

func TestThePlaceOfAnEarlierReleaseCarriesOverToEveryWebhook(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.pay()
		_, err := s.node.Consumer("webhook")
		require.NoError(t, err)
		s.pay()

		first := newReceiver(t, w)
		second := newReceiver(t, w)
		s.restart(Config{Name: "shop", URL: first.url}, Config{Name: "books", URL: second.url})
		assert.Equal(t, []uint64{3, 4}, first.takeIDs())
		assert.Equal(t, []uint64{3, 4}, second.takeIDs())
		assert.NotContains(t, s.node.MustStatus().Backlogs, "webhook", "it would grow for ever")
	})
}

func TestNoEventIsMissedWhenSeveralURLsChange(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		down := newReceiver(t, w)
		down.answerWith(http.StatusNotFound)
		s.restart(Config{URL: newReceiver(t, w).url}, Config{URL: down.url})
		s.pay()
		require.EqualValues(t, 0, s.webhook("1").Waiting)
		require.EqualValues(t, 2, s.webhook("2").Waiting)

		first := newReceiver(t, w)
		second := newReceiver(t, w)
		s.restart(Config{URL: first.url}, Config{URL: second.url})
		assert.Equal(t, []uint64{1, 2}, first.takeIDs())
		assert.Equal(t, []uint64{1, 2}, second.takeIDs())

		// A new name may be another server, so the place of the one left out is kept.
		s.restart(Config{URL: first.url}, Config{Name: "books", URL: newReceiver(t, w).url})
		s.pay()
		s.restart(Config{URL: first.url}, Config{URL: second.url})
		assert.Equal(t, []uint64{3, 4}, second.takeIDs())
	})
}

func TestAssign(t *testing.T) {
	a := place{urlHash: hashURL("a"), taken: 9}
	b := place{urlHash: hashURL("b"), taken: 5}
	for name, c := range map[string]struct {
		places  map[string]place
		configs []Config
		want    []assignment
	}{
		"first run":     {nil, []Config{{URL: "a"}, {URL: "b"}}, []assignment{{name: "1"}, {name: "2"}}},
		"first removed": {map[string]place{"1": a, "2": b}, []Config{{URL: "b"}}, []assignment{{name: "2"}}},
		"URL changed": {
			map[string]place{"1": a, "2": b}, []Config{{URL: "c"}, {URL: "a"}}, []assignment{{name: "2"}, {name: "1"}},
		},
		"one added": {map[string]place{"1": a}, []Config{{URL: "b"}, {URL: "a"}}, []assignment{{name: "2"}, {name: "1"}}},
		"named later": {
			map[string]place{"1": a},
			[]Config{{URL: "b"}, {Name: "shop", URL: "a"}},
			[]assignment{{name: "2"}, {name: "shop", from: "1"}},
		},
		"name dropped": {map[string]place{"shop": a}, []Config{{URL: "a"}}, []assignment{{name: "1", from: "shop"}}},
		"name kept":    {map[string]place{"shop": a}, []Config{{URL: "b"}}, []assignment{{name: "1"}}},
		"named, with a new URL": {
			map[string]place{"shop": a}, []Config{{Name: "shop", URL: "b"}}, []assignment{{name: "shop"}},
		},
		"one removed, and the other's URL changed": {
			map[string]place{"1": a, "2": b}, []Config{{URL: "c"}}, []assignment{{name: "2"}},
		},
		"one added, and the other's URL changed": {
			map[string]place{"1": a}, []Config{{URL: "c"}, {URL: "d"}}, []assignment{{name: "1"}, {name: "2", from: "1"}},
		},
		"named as its URL changed": {
			map[string]place{"1": a}, []Config{{Name: "shop", URL: "c"}}, []assignment{{name: "shop", from: "1"}},
		},
		"upgraded": {
			map[string]place{"1": {}}, []Config{{URL: "a"}, {URL: "b"}}, []assignment{{name: "1"}, {name: "2", from: "1"}},
		},
	} {
		assert.Equal(t, c.want, assign(c.configs, c.places), name)
	}
}

func TestSkipAndReplay(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		r.answerWith(http.StatusBadRequest)
		s.restart(Config{URL: r.url})
		s.pay()
		s.pay()
		refused := r.take()[0]

		r.answerWith(http.StatusOK)
		_, err := s.SkipWebhook("", 1)
		require.NoError(t, err)
		assert.Equal(t, []uint64{2, 3, 4}, r.takeIDs(), "at once, and not after the pause")
		_, err = s.SkipWebhook("", 1)
		assert.ErrorIs(t, err, spvnode.ErrInvalid)
		_, err = s.SkipWebhook("", 5)
		assert.ErrorIs(t, err, spvnode.ErrNotFound)

		_, err = s.ReplayWebhook("1", 1)
		require.NoError(t, err)
		replayed := r.take()
		require.Len(t, replayed, 4)
		assert.Equal(t, refused.header.Get("Webhook-Id"), replayed[0].header.Get("Webhook-Id"))

		assert.ErrorIs(t, s.ForgetWebhook("1"), spvnode.ErrInvalid)
		s.restart()
		_, err = s.ReplayWebhook("", 2)
		require.NoError(t, err)
		_, err = s.ReplayWebhook("", 4)
		require.NoError(t, err)
		assert.EqualValues(t, 2, s.webhook("").NextEvent, "a replay never passes over an event")
		require.NoError(t, s.ForgetWebhook("1"))
		s.restart()
		assert.Empty(t, s.node.MustStatus().Backlogs)
	})
}

func TestReplayDuringAPostIsNotUndoneByItsSuccess(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		s.restart(Config{URL: r.url})
		s.pay()
		r.take()
		answer := make(chan struct{})
		r.setAnswer(func(http.ResponseWriter, *http.Request) { <-answer })
		s.pay()
		require.Equal(t, []uint64{3}, r.takeIDs())

		_, err := s.ReplayWebhook("", 1)
		require.NoError(t, err)
		close(answer)
		assert.Equal(t, []uint64{1, 2, 3, 4}, r.takeIDs())
	})
}

func TestSkipDuringAPostThatFailsLeavesNoProblem(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		r.setAnswer(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		s.restart(Config{URL: r.url})
		s.pay()
		require.Equal(t, []uint64{1}, r.takeIDs())
		_, err := s.SkipWebhook("", 2)
		require.NoError(t, err)
		time.Sleep(time.Minute)
		assert.Empty(t, r.takeIDs())
		assert.Empty(t, s.webhook("").Problem)
	})
}

func TestPausesGrowWithJitterAndHeedRetryAfter(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		r.answerWith(http.StatusBadGateway)
		s.restart(Config{URL: r.url})
		s.pay()
		time.Sleep(time.Hour)
		posts := r.take()
		require.Greater(t, len(posts), 15)
		usual := time.Second
		for i := 1; i < len(posts); i++ {
			pause := posts[i].at.Sub(posts[i-1].at)
			assert.InDelta(t, usual*7/8, pause, float64(usual/8), "pause %d", i)
			usual = min(2*usual, 5*time.Minute)
		}
		assert.NotEqual(t, posts[14].at.Sub(posts[13].at), posts[15].at.Sub(posts[14].at))

		for _, c := range []struct {
			header func() string
			want   time.Duration
		}{
			{func() string { return "600" }, 10 * time.Minute},
			{func() string { return "9999999" }, time.Hour},
			{func() string { return time.Now().Add(20 * time.Minute).UTC().Format(http.TimeFormat) }, 20 * time.Minute},
		} {
			r.setAnswer(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", c.header())
				w.WriteHeader(http.StatusTooManyRequests)
			})
			_, err := s.RetryWebhook("")
			require.NoError(t, err)
			time.Sleep(c.want + time.Minute)
			posts := r.take()
			require.Len(t, posts, 2)
			assert.InDelta(t, c.want, posts[1].at.Sub(posts[0].at), float64(time.Second))
		}
	})
}

func TestGoneStopsPostsLoudlyAndLosesNothing(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		r.answerWith(http.StatusGone)
		s.restart(Config{URL: r.url})
		s.pay()
		time.Sleep(48 * time.Hour)
		assert.Equal(t, []uint64{1}, r.takeIDs())
		assert.Contains(t, s.node.MustStatus().Backlogs["webhook"].Problem, "spvnode webhook retry")
		assert.Len(t, s.node.Warnings("410"), 1)

		r.answerWith(http.StatusOK)
		_, err := s.RetryWebhook("")
		require.NoError(t, err)
		assert.Equal(t, []uint64{1, 2}, r.takeIDs())
	})
}

func TestUnreadableEventEndsEveryWebhookWithAnError(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		set, err := Open(s.node.Node, []Config{{URL: newReceiver(t, w).url}, {URL: newReceiver(t, w).url}})
		require.NoError(t, err)
		require.NoError(t, node.Of(s.node.Node).Update(func(_ *node.State, b *store.Batch) error {
			b.Events = append(b.Events, []byte("not an event"))
			return nil
		}))
		assert.ErrorContains(t, set.Run(t.Context()), "cannot go on")
	})
}

func TestPostsAreSignedWithEachSecret(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		r := newReceiver(t, w)
		event := spvnode.Event{ID: 7, Type: spvnode.EventSeen, Time: time.UnixMilli(1234).UTC(), TxID: "ab", Net: 5}
		send := func(secrets ...[]byte) post {
			s := newSender(Config{URL: r.url, Secrets: secrets}, w.Network.NewHost())
			defer s.client.CloseIdleConnections()
			require.NoError(t, s.post(t.Context(), event))
			return r.take()[0]
		}
		unsigned := send()
		assert.JSONEq(t, `{"id":7,"type":"seen","time":"1970-01-01T00:00:01.234Z","height":null,"txid":"ab","net_sat":5}`,
			string(unsigned.body))
		assert.Equal(t, "evt_7_1234", unsigned.header.Get("Webhook-Id"))
		assert.NotContains(t, unsigned.header, "Webhook-Signature")

		signature := func(key string) string {
			mac := hmac.New(sha256.New, []byte(key))
			fmt.Fprintf(mac, "evt_7_1234.%d.%s", time.Now().Unix(), unsigned.body)
			return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
		}
		assert.Equal(t, signature("old"), send([]byte("old")).header.Get("Webhook-Signature"))
		assert.Equal(t, signature("old")+" "+signature("new"),
			send([]byte("old"), []byte("new")).header.Get("Webhook-Signature"))
	})
}

func TestOnlyA2xxPassesTheTestAndNoProblemShowsTheURL(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		r := newReceiver(t, w)
		s.restart(Config{Name: "shop", URL: r.url, Types: []spvnode.EventType{spvnode.EventSettled}})
		redirect := http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect)
		for problem, answer := range map[string]http.HandlerFunc{
			"":                            func(http.ResponseWriter, *http.Request) {},
			"it answered with status 404": http.NotFound,
			"it answered with status 307, and redirects are not followed": redirect.ServeHTTP,
			"no answer within 15s": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
			"EOF":                  func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		} {
			r.setAnswer(answer)
			results, err := s.TestWebhooks(t.Context(), "")
			require.NoError(t, err)
			want := TestResult{Name: "shop", Origin: Config{URL: r.url}.origin(), OK: problem == "", Problem: problem}
			assert.Equal(t, []TestResult{want}, results)
			assert.Equal(t, TestEventType, r.take()[0].event.Type)
		}
	})
}
