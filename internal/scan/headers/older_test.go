package headers

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

const roundTrip = 300 * time.Millisecond

// A history is the headers of one chain, by height.
type history struct {
	headers []*wire.BlockHeader
	heights map[chainhash.Hash]int
}

// extend returns a history of the given height that shares h's blocks up to fork.
func (h history) extend(fork, height int, salt byte) history {
	next := history{slices.Clone(h.headers[:fork+1]), make(map[chainhash.Hash]int)}
	target := blockchain.CompactToBig(h.headers[0].Bits)
	for len(next.headers) <= height {
		last := next.headers[len(next.headers)-1]
		header := &wire.BlockHeader{
			Version:    4,
			PrevBlock:  last.BlockHash(),
			MerkleRoot: chainhash.Hash{salt},
			Timestamp:  last.Timestamp.Add(time.Minute),
			Bits:       last.Bits,
		}
		for blockchain.HashToBig(new(header.BlockHash())).Cmp(target) > 0 {
			header.Nonce++
		}
		next.headers = append(next.headers, header)
	}
	for height, header := range next.headers {
		next.heights[header.BlockHash()] = height
	}
	return next
}

func (h history) answer(request *wire.MsgGetHeaders) *wire.MsgHeaders {
	from := 0
	i := slices.IndexFunc(request.BlockLocatorHashes, func(hash *chainhash.Hash) bool { return h.heights[*hash] > 0 })
	if i >= 0 {
		from = h.heights[*request.BlockLocatorHashes[i]]
	}
	to := min(from+wire.MaxBlockHeadersPerMsg, len(h.headers)-1)
	if stop := h.heights[request.HashStop]; stop > from {
		to = min(to, stop)
	}
	return &wire.MsgHeaders{Headers: h.headers[from+1 : to+1]}
}

var (
	checkpoints = []int32{6500, 13_000, 19_500, 20_200}

	truth = sync.OnceValue(func() history {
		return history{headers: []*wire.BlockHeader{&chaincfg.RegressionNetParams.GenesisBlock.Header}}.extend(0, 20_300, 0)
	})
	// forgery leaves the true chain within the second stretch.
	forgery = sync.OnceValue(func() history { return truth().extend(7000, 13_000, 1) })
)

// A tactic is how a peer answers a request for a stretch; nil is silence.
type tactic func(*wire.MsgGetHeaders) *wire.MsgHeaders

func forge(request *wire.MsgGetHeaders) *wire.MsgHeaders {
	if truth().heights[request.HashStop] == int(checkpoints[1]) {
		return forgery().answer(request)
	}
	return truth().answer(request)
}

// A rig is a download whose peers each answer in one round trip.
type rig struct {
	*Download
	pages    map[int32][]byte
	tactics  map[*peers.Peer]tactic
	received int // headers
}

func (r *rig) HeaderPage(index int32) ([]byte, error) { return r.pages[index], nil }

func newRig(t *testing.T) *rig {
	params := chaincfg.RegressionNetParams
	for _, height := range checkpoints {
		params.Checkpoints = append(params.Checkpoints,
			chaincfg.Checkpoint{Height: height, Hash: new(truth().headers[height].BlockHash())})
	}
	r := &rig{pages: make(map[int32][]byte), tactics: make(map[*peers.Peer]tactic)}
	c, err := chain.Open(&params, r, 0)
	require.NoError(t, err)
	r.Download = New(c, peers.NewSet(c, peers.Config{Discover: true}, time.Unix(1_900_000_000, 0)), 2)
	return r
}

func (r *rig) join(addr string, answer tactic) {
	p := r.peers.Connect(peers.Info{ID: peers.ID(len(r.tactics) + 1), Addr: addr, Named: true, Height: 20_300})
	r.tactics[p] = answer
	r.Connect(p)
}

func (r *rig) trip() {
	r.Request(chain.Need{})
	r.peers.SetClock(r.peers.Now().Add(roundTrip))
	for _, p := range r.peers.All() {
		for _, msg := range p.TakeOutbox() {
			r.reply(p, msg)
		}
	}
	r.peers.CheckDeadlines()
	for r.peers.HasDepartures() {
		departure, _ := r.peers.NextDeparture()
		r.Release(departure.Peer)
	}
	maps.Copy(r.pages, r.chain.Flush())
}

func (r *rig) reply(p *peers.Peer, msg wire.Message) {
	if ping, ok := msg.(*wire.MsgPing); ok {
		p.Pong(ping.Nonce)
		r.HandlePong(p)
	} else if request, ok := msg.(*wire.MsgGetHeaders); ok && !p.Gone() {
		answer := r.tactics[p]
		if request.HashStop == (chainhash.Hash{}) {
			answer = truth().answer
		}
		if reply := answer(request); reply != nil {
			r.received += len(reply.Headers)
			r.Receive(p, reply)
		}
	}
}

// finish returns the round trips until the chain is whole.
func (r *rig) finish(t *testing.T, eachTrip func()) (trips int) {
	for ; r.chain.Base() > 0 || r.chain.Height() == 0; trips++ {
		require.Less(t, trips, 300, "the download does not end")
		eachTrip()
		r.trip()
	}
	for height, header := range truth().headers {
		if r.chain.Header(int32(height)) != *header {
			t.Fatalf("wrong header at %d: %v", height, r.chain.Err())
		}
	}
	return trips
}

func TestStretchesAreFetchedSideBySideAndOnce(t *testing.T) {
	r := newRig(t)
	r.join("honest", truth().answer)
	require.Equal(t, 1+4, r.finish(t, func() {}), "one for the tip, and the longest stretch's")
	require.Equal(t, 20_300, r.received)
}

func TestOneHonestPeerCompletesTheOlderHeaders(t *testing.T) {
	tactics := map[string]tactic{
		"forges":              forge,
		"is on another chain": forgery().answer,
		"stalls":              func(*wire.MsgGetHeaders) *wire.MsgHeaders { return nil },
		"dribbles": func(request *wire.MsgGetHeaders) *wire.MsgHeaders {
			return &wire.MsgHeaders{Headers: truth().answer(request).Headers[:1]}
		},
		"starts again": func(request *wire.MsgGetHeaders) *wire.MsgHeaders {
			first := *request
			first.BlockLocatorHashes = first.BlockLocatorHashes[len(first.BlockLocatorHashes)-1:]
			return truth().answer(&first)
		},
	}
	for name, lie := range tactics {
		for seed := range uint64(4) {
			t.Run(fmt.Sprint(name, seed), func(t *testing.T) {
				r := newRig(t)
				random := rand.New(rand.NewPCG(seed, 0))
				trips := 0
				honestAt := random.IntN(4)
				r.finish(t, func() {
					// The liar keeps coming back, under a new address.
					if !r.peers.Any(func(p *peers.Peer) bool { return p.Addr != "honest" }) {
						r.join(fmt.Sprint("liar ", trips), lie)
					}
					trips++
					if trips > honestAt && r.peers.Lookup(honestID(r)) == nil {
						require.Zero(t, honestID(r), "the honest peer was dropped")
						r.join("honest", truth().answer)
					}
				})
				for _, fault := range r.peers.Faults() {
					require.NotEqual(t, "honest", fault.Peer, fault.Evidence)
				}
			})
		}
	}
}

func honestID(r *rig) peers.ID {
	for p := range r.tactics {
		if p.Addr == "honest" {
			return p.ID
		}
	}
	return 0
}

func TestForgedStretchConvictsItsPeer(t *testing.T) {
	r := newRig(t)
	r.join("liar", forge)
	for range 10 {
		r.trip()
	}
	require.Len(t, r.peers.Faults(), 1)
	require.Contains(t, r.peers.Faults()[0].Evidence, "not the checkpoint")
	require.Greater(t, r.chain.Base(), checkpoints[1])
}

// On each connection the peer begins a range again, sends two messages and hangs up.
func TestOlderHeadersSentAgainAreNoProgress(t *testing.T) {
	r := newRig(t)
	var progressOn []int
	for connection := range 3 {
		r.join("liar", truth().answer)
		p := r.peers.All()[0]
		sent := 0
		for trip := 0; sent < 2; trip++ {
			require.Less(t, trip, 20)
			r.Request(chain.Need{})
			r.peers.SetClock(r.peers.Now().Add(roundTrip))
			for _, msg := range p.TakeOutbox() {
				request, ok := msg.(*wire.MsgGetHeaders)
				if !ok || request.HashStop == (chainhash.Hash{}) {
					r.reply(p, msg)
					continue
				}
				if truth().heights[request.HashStop] != int(checkpoints[1]) {
					continue
				}
				asked := *request
				if sent == 0 {
					asked.BlockLocatorHashes = asked.BlockLocatorHashes[len(asked.BlockLocatorHashes)-1:]
				}
				sent++
				effect := r.Receive(p, truth().answer(&asked))
				if effect.Progress {
					progressOn = append(progressOn, connection)
				} else {
					require.True(t, effect.PeerProgress)
				}
			}
		}
		require.False(t, p.Gone())
		r.peers.Disconnect(p, nil, peers.Unanswered{})
		r.Release(p)
	}
	require.Equal(t, []int{0, 0}, progressOn)
}
