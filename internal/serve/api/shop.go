package api

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/skip2/go-qrcode"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

// A request to wait is answered after this many seconds unless it says otherwise.
const (
	usualWait   = 30
	longestWait = 3600
)

// depth returns a parameter that counts confirmations.
func (r *request) depth(name string, fallback int) (int32, error) {
	n, err := r.number(name, fallback)
	return int32(min(n, math.MaxInt32)), err
}

// deep is a read of ?wallet= that counts only what has ?min_conf= confirmations.
func deep[T any](read func(name string, minConf int32) (T, error)) func(*request) (T, error) {
	return func(r *request) (result T, err error) {
		minConf, err := r.depth("min_conf", 0)
		if err != nil {
			return result, err
		}
		return read(r.query.Get("wallet"), minConf)
	}
}

func (s *Server) history(r *request) ([]spvnode.Transaction, error) {
	skip, limit, err := r.page()
	if err != nil {
		return nil, err
	}
	page, total, err := s.node.HistoryPage(r.query.Get("wallet"), skip, limit)
	if err == nil {
		r.w.Header().Set(totalHeader, strconv.Itoa(total))
	}
	return page, err
}

func (s *Server) newAddress(r *request) (_ spvnode.Reservation, err error) {
	var body spvnode.AddressRequest
	if r.ContentLength != 0 {
		if body, err = readObject[spvnode.AddressRequest](r); err != nil {
			return spvnode.Reservation{}, err
		}
	}
	if name := r.query.Get("wallet"); name != "" && body.Wallet != "" && name != body.Wallet {
		return spvnode.Reservation{}, failf(kindInvalid, "the query and the body name different wallets")
	} else if name != "" {
		body.Wallet = name
	}
	return s.node.NewAddress(body)
}

// addressQR draws ?uri=, or else the next address. It names that in a header:
// asked for apart, the two could differ.
func (s *Server) addressQR(r *request) error {
	uri := r.query.Get("uri")
	if !r.query.Has("uri") {
		address, err := s.node.NextAddress(r.query.Get("wallet"))
		if err != nil {
			return err
		}
		r.w.Header().Set("X-Address", address)
		uri = "bitcoin:" + address
	} else if _, _, err := wallet.ParseItem(uri, s.params); err != nil {
		return failf(kindInvalid, "uri: %v", err)
	}
	const pixelsPerModule = 8
	image, err := qrcode.Encode(uri, qrcode.Medium, -pixelsPerModule)
	if err != nil {
		return failf(kindInvalid, "the URI is too long for a QR code")
	}
	write(r.w, http.StatusOK, "image/png", image)
	return nil
}

// wait answers when the payment is there or the time is up. With too many
// waiting already, it answers at once, so that they cannot take every connection.
func (s *Server) wait(r *request) (spvnode.WaitResult, error) {
	confirmations, depthErr := r.depth("confirmations", 1)
	seconds, timeErr := r.number("timeout", usualWait)
	amount, amountErr := r.amount("amount_sat")
	for _, err := range []error{depthErr, timeErr, amountErr} {
		if err != nil {
			return spvnode.WaitResult{}, err
		}
	}
	if s.waiting.tryTake() {
		defer s.waiting.release()
	} else {
		seconds = 0
	}
	ctx, cancel := context.WithTimeout(r.Context(), time.Duration(min(seconds, longestWait))*time.Second)
	defer cancel()
	running := s.awaitRunning(ctx)
	result, err := s.node.Wait(ctx, spvnode.WaitRequest{Target: r.query.Get("target"), Amount: amount, Confirmations: confirmations})
	result.Done = result.Done && running
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return result, nil
	case errors.Is(err, context.Canceled):
		return result, errStopping()
	}
	return result, err
}

// awaitRunning reports whether the node began to run in time. The API is up a
// moment earlier, when the node would still answer from the last sync.
func (s *Server) awaitRunning(ctx context.Context) bool {
	for {
		if st, err := s.node.Status(); st.Running || err != nil {
			return st.Running
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return false
		}
	}
}

func (r *request) amount(name string) (int64, error) {
	if !r.query.Has(name) {
		return 0, nil
	}
	sat, err := strconv.ParseInt(r.query.Get(name), 10, 64)
	if err != nil {
		return 0, failf(kindInvalid, "%s must be a whole number of satoshis", name)
	}
	return sat, nil
}

// BalanceAt is [spvnode.Node.BalanceAt].
func (c *Client) BalanceAt(name string, minConf int32) (spvnode.Balance, error) {
	return get[spvnode.Balance](c, with("/v1/balance", "wallet", name)+minConfQuery(minConf))
}

// UTXOsAt is [spvnode.Node.UTXOsAt].
func (c *Client) UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error) {
	return get[[]spvnode.UTXO](c, with("/v1/utxos", "wallet", name)+minConfQuery(minConf))
}

func minConfQuery(minConf int32) string {
	if minConf == 0 {
		return ""
	}
	return "&min_conf=" + strconv.Itoa(int(minConf))
}

// HistoryPage is [spvnode.Node.HistoryPage].
func (c *Client) HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error) {
	path := with("/v1/history", "wallet", name) + "&skip=" + strconv.Itoa(skip)
	if limit >= 0 {
		path += "&limit=" + strconv.Itoa(limit)
	}
	ctx := context.Background()
	response, err := c.open(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, 0, err
	}
	total, _ = strconv.Atoi(response.header.Get(totalHeader)) // every list has it
	page, err = decodeAnswer[[]spvnode.Transaction](ctx, c, response)
	return page, total, err
}

// Wallets is [spvnode.Node.Wallets].
func (c *Client) Wallets() ([]spvnode.Wallet, error) { return get[[]spvnode.Wallet](c, "/v1/wallets") }

// NewAddress is [spvnode.Node.NewAddress].
func (c *Client) NewAddress(request spvnode.AddressRequest) (spvnode.Reservation, error) {
	return post[spvnode.Reservation](context.Background(), c, "/v1/addresses", request)
}

// Addresses is [spvnode.Node.Addresses].
func (c *Client) Addresses(name string) ([]spvnode.Address, error) {
	return get[[]spvnode.Address](c, with("/v1/addresses", "wallet", name))
}

// Wait is [spvnode.Node.Wait].
func (c *Client) Wait(ctx context.Context, request spvnode.WaitRequest) (spvnode.WaitResult, error) {
	const pause = 200 * time.Millisecond
	ask := func(ctx context.Context, seconds int) (spvnode.WaitResult, error) {
		query := url.Values{
			"target": {request.Target}, "amount_sat": {strconv.FormatInt(request.Amount, 10)},
			"confirmations": {strconv.Itoa(int(request.Confirmations))}, "timeout": {strconv.Itoa(seconds)},
		}
		return call[spvnode.WaitResult](ctx, c, http.MethodGet, "/v1/wait?"+query.Encode(), nil)
	}
	for ctx.Err() == nil {
		if result, err := ask(ctx, usualWait); result.Done || err != nil && ctx.Err() == nil {
			return result, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), dialTimeout)
	defer cancel()
	result, err := ask(last, 0)
	if err == nil && !result.Done {
		err = ctx.Err()
	}
	return result, err
}
