package api

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/skip2/go-qrcode"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

// table returns the routes that need the token, by method and path.
func (s *Server) table() map[string]route {
	n, l := s.node, &s.limits
	byWallet, paged, byTxID := []string{"wallet"}, []string{"wallet", "limit", "skip"}, []string{"txid"}
	return map[string]route{
		"GET /v1/status":     {serve: reply(func(*request) (spvnode.Status, error) { return n.Status() })},
		"GET /v1/balance":    {params: byWallet, serve: reply(ofWallet(n.Balance))},
		"GET /v1/utxos":      {params: paged, turn: s.lists, serve: reply(latest(n.UTXOs))},
		"GET /v1/history":    {params: paged, turn: s.lists, serve: reply(latest(n.History))},
		"GET /v1/address":    {params: byWallet, serve: reply(ofWallet(s.address))},
		"GET /v1/address/qr": {params: byWallet, serve: s.addressQR},
		"GET /v1/events":     {params: []string{"after"}, serve: s.events},

		"GET /v1/wallets":         {serve: reply(func(*request) ([]walletBody, error) { return s.wallets.list(n) })},
		"GET /v1/watches":         {params: paged, turn: s.lists, serve: reply(latest(n.Watches))},
		"POST /v1/watches":        {body: l.bulkBody, turn: s.bulk, serve: reply(s.watch)},
		"POST /v1/watches/remove": {params: byWallet, body: l.bulkBody, turn: s.bulk, serve: reply(s.unwatch)},
		"POST /v1/rescan":         {body: l.smallBody, serve: reply(s.rescan)},
		"GET /v1/labels":          {turn: s.lists, serve: reply(func(*request) ([]wallet.Label, error) { return n.Labels() })},
		"POST /v1/labels":         {body: l.bulkBody, turn: s.bulk, serve: reply(s.setLabels)},

		"GET /v1/proof":              {params: byTxID, serve: reply(s.proof)},
		"POST /v1/proof/verify":      {body: l.hexBody, serve: reply(s.verifyProof)},
		"POST /v1/broadcast":         {body: l.hexBody, serve: reply(s.broadcast)},
		"POST /v1/broadcast/abandon": {body: l.smallBody, serve: reply(s.abandon)},
		"GET /v1/delivery":           {params: byTxID, serve: reply(s.delivery)},

		"POST /v1/spend":     {body: l.hexBody, serve: reply(s.spend)},
		"POST /v1/bump":      {body: l.smallBody, serve: reply(s.bump)},
		"POST /v1/psbt/show": {body: l.hexBody, serve: reply(s.explainPSBT)},
		"GET /v1/fees":       {serve: reply(s.fees)},
		"GET /v1/fees/known": {serve: reply(func(*request) (spvnode.Fees, error) { return n.KnownFees() })},

		"GET /v1/privacy":  {params: []string{"addresses"}, serve: reply(s.privacy)},
		"POST /v1/measure": {body: l.smallBody, turn: s.measuring, serve: reply(s.measure)},
		"GET /metrics":     {serve: s.metrics()},
	}
}

// routes does without http.ServeMux, whose refusals are not JSON.
func (s *Server) routes() http.Handler {
	byPath := make(map[string]map[string]http.Handler)
	for pattern, rt := range s.table() {
		method, path, _ := strings.Cut(pattern, " ")
		if byPath[path] == nil {
			byPath[path] = make(map[string]http.Handler)
		}
		byPath[path][method] = s.handle(rt)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch methods := byPath[r.URL.Path]; {
		case methods == nil:
			writeError(w, failf(kindNoRoute, "spvnode %s has no route %q", spvnode.Version, r.URL.Path))
		case methods[r.Method] == nil:
			allowed := slices.Sorted(maps.Keys(methods))
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			writeError(w, failf(kindMethod, "%s takes %s", r.URL.Path, strings.Join(allowed, " or ")))
		default:
			methods[r.Method].ServeHTTP(w, r)
		}
	})
}

func ofWallet[T any](read func(name string) (T, error)) func(*request) (T, error) {
	return func(r *request) (T, error) { return read(r.query.Get("wallet")) }
}

// latest cuts a list down to its last ?limit= entries before the last ?skip=.
func latest[T any](read func(name string) ([]T, error)) func(*request) ([]T, error) {
	return func(r *request) ([]T, error) {
		all, err := ofWallet(read)(r)
		if err != nil {
			return nil, err
		}
		skip, err := r.number("skip", 0)
		if err != nil {
			return nil, err
		}
		limit, err := r.number("limit", len(all))
		if err != nil {
			return nil, err
		}
		r.w.Header().Set("X-Total-Count", strconv.Itoa(len(all)))
		end := max(len(all)-skip, 0)
		return all[max(end-limit, 0):end], nil
	}
}

func (s *Server) hello(r *request) (helloBody, error) {
	return helloBody{spvnode.Version, proveToken(s.token, r.query.Get("challenge"))}, nil
}

func (s *Server) address(name string) (addressBody, error) {
	address, err := s.node.NextAddress(name)
	return addressBody{address}, err
}

// addressQR names the address in a header: asked for apart, the two could differ.
func (s *Server) addressQR(r *request) error {
	address, err := s.node.NextAddress(r.query.Get("wallet"))
	if err != nil {
		return err
	}
	const pixelsPerModule = 8
	image, err := qrcode.Encode("bitcoin:"+address, qrcode.Medium, -pixelsPerModule)
	if err != nil {
		return err
	}
	r.w.Header().Set("X-Address", address)
	write(r.w, http.StatusOK, "image/png", image)
	return nil
}

func (s *Server) watch(r *request) (spvnode.WatchResult, error) {
	requests, err := readList[spvnode.WatchRequest](r)
	if err != nil {
		return spvnode.WatchResult{}, err
	}
	defer s.wallets.forget()
	return s.node.Watch(requests...)
}

func (s *Server) unwatch(r *request) ([]spvnode.Watch, error) {
	items, err := readList[string](r)
	if err != nil {
		return nil, err
	}
	defer s.wallets.forget()
	return s.node.Unwatch(r.query.Get("wallet"), items...)
}

func (s *Server) rescan(r *request) (_ emptyBody, err error) {
	var body rescanBody
	if r.ContentLength != 0 {
		if body, err = readObject[rescanBody](r); err != nil {
			return emptyBody{}, err
		}
	}
	return emptyBody{}, s.node.Rescan(body.From)
}

func (s *Server) setLabels(r *request) (emptyBody, error) {
	labels, err := readList[wallet.Label](r)
	if err != nil {
		return emptyBody{}, err
	}
	return emptyBody{}, s.node.SetLabels(labels...)
}

func (s *Server) proof(r *request) (hexBody, error) {
	proof, err := s.node.Proof(r.query.Get("txid"))
	return hexBody{proof}, err
}

func (s *Server) verifyProof(r *request) (spvnode.Proven, error) {
	body, err := readObject[hexBody](r)
	if err != nil {
		return spvnode.Proven{}, err
	}
	return s.node.VerifyProof(body.Hex)
}

func (s *Server) abandon(r *request) (emptyBody, error) {
	body, err := readObject[txidBody](r)
	if err != nil {
		return emptyBody{}, err
	}
	return emptyBody{}, s.node.Abandon(body.TxID)
}

func (s *Server) delivery(r *request) (spvnode.Delivery, error) {
	return s.node.Delivery(r.query.Get("txid"))
}

func (s *Server) privacy(r *request) (spvnode.Privacy, error) {
	addresses, err := strconv.ParseInt(r.query.Get("addresses"), 10, 64)
	if err != nil {
		return spvnode.Privacy{}, failf(kindInvalid, "give ?addresses=N, the number of addresses assumed to be on the chain")
	}
	return s.node.Privacy(addresses)
}

// measure has no default peers: DNS seeds would lead round the daemon's own
// --connect and --proxy, and hand the wallet's filter to strangers.
func (s *Server) measure(r *request) (spvnode.Measurement, error) {
	opts, err := readObject[spvnode.SyncOptions](r)
	if err != nil {
		return spvnode.Measurement{}, err
	}
	if len(opts.Connect) == 0 {
		return spvnode.Measurement{}, failf(kindInvalid, `the daemon measures only against peers that you name: give --connect, or "connect" in the body`)
	}
	m, err := s.node.Measure(r.Context(), opts)
	if err != nil && r.Context().Err() != nil {
		err = errStopping()
	}
	return m, err
}
