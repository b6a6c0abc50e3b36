package api

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

// table returns the routes that need the token, by method and path.
func (s *Server) table() map[string]route {
	n, l := s.node, &s.limits
	byWallet, paged, byTxID := []string{"wallet"}, []string{"wallet", "limit", "skip"}, []string{"txid"}
	return map[string]route{
		"GET /v1/status":     {serve: reply(func(*request) (spvnode.Status, error) { return n.Status() })},
		"GET /v1/balance":    {params: []string{"wallet", "min_conf"}, serve: reply(deep(n.BalanceAt))},
		"GET /v1/utxos":      {params: []string{"wallet", "min_conf", "limit", "skip"}, turn: s.lists, serve: reply(latest(deep(n.UTXOsAt)))},
		"GET /v1/history":    {params: paged, turn: s.lists, serve: reply(s.history)},
		"GET /v1/address":    {params: byWallet, serve: reply(ofWallet(s.address))},
		"GET /v1/address/qr": {params: []string{"wallet", "uri"}, serve: s.addressQR},
		"GET /v1/addresses":  {params: paged, turn: s.lists, serve: reply(latest(ofWallet(n.Addresses)))},
		"POST /v1/addresses": {params: byWallet, body: l.smallBody, serve: reply(s.newAddress)},
		"GET /v1/wait":       {params: []string{"target", "amount_sat", "confirmations", "timeout"}, serve: reply(s.wait)},
		"GET /v1/events":     {params: []string{"after"}, serve: s.events},

		"GET /v1/wallets":         {serve: reply(func(*request) ([]spvnode.Wallet, error) { return n.Wallets() })},
		"GET /v1/watches":         {params: paged, turn: s.lists, serve: reply(latest(ofWallet(n.Watches)))},
		"POST /v1/watches":        {body: l.bulkBody, turn: s.bulk, serve: reply(s.watch)},
		"POST /v1/watches/remove": {params: byWallet, body: l.bulkBody, turn: s.bulk, serve: reply(s.unwatch)},
		"POST /v1/rescan":         {body: l.smallBody, serve: reply(s.rescan)},
		"POST /v1/refresh":        {body: l.smallBody, serve: reply(func(*request) (emptyBody, error) { return emptyBody{}, n.Refresh() })},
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

// totalHeader gives the length of a list, of which the answer may be a part.
const totalHeader = "X-Total-Count"

// page returns ?skip= and ?limit=, which is negative if there is none.
func (r *request) page() (skip, limit int, err error) {
	if skip, err = r.number("skip", 0); err == nil {
		limit, err = r.number("limit", -1)
	}
	return skip, limit, err
}

// latest cuts a list down to its last ?limit= entries before the last ?skip=.
func latest[T any](read func(*request) ([]T, error)) func(*request) ([]T, error) {
	return func(r *request) ([]T, error) {
		skip, limit, err := r.page()
		if err != nil {
			return nil, err
		}
		list, err := read(r)
		if err != nil {
			return nil, err
		}
		r.w.Header().Set(totalHeader, strconv.Itoa(len(list)))
		if list = list[:max(len(list)-skip, 0)]; limit >= 0 {
			list = list[max(len(list)-limit, 0):]
		}
		return list, nil
	}
}

func (s *Server) hello(r *request) (helloBody, error) {
	return helloBody{spvnode.Version, proveToken(s.token, r.query.Get("challenge")), s.transient}, nil
}

func (s *Server) address(name string) (addressBody, error) {
	address, err := s.node.NextAddress(name)
	return addressBody{address}, err
}

func (s *Server) watch(r *request) (spvnode.WatchResult, error) {
	requests, err := readList[spvnode.WatchRequest](r)
	if err != nil {
		return spvnode.WatchResult{}, err
	}
	return s.node.Watch(requests...)
}

func (s *Server) unwatch(r *request) ([]spvnode.Watch, error) {
	items, err := readList[string](r)
	if err != nil {
		return nil, err
	}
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
