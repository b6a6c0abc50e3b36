package electrum

import (
	"bytes"
	"encoding/hex"
	"encoding/json"

	"github.com/btcsuite/btcd/wire/v2"
)

// maxHeaders is the most that one answer holds. Electrum needs a whole period of
// difficulty adjustment.
const maxHeaders = 2016

type header struct {
	Height int32  `json:"height"`
	Hex    string `json:"hex"`
}

func tipOf(at Snapshot) header {
	return header{Height: at.Height(), Hex: hex.EncodeToString(rawHeaders(at, at.Height(), 1))}
}

func rawHeaders(at Snapshot, start, n int32) hexBytes {
	raw := bytes.NewBuffer(make([]byte, 0, n*wire.MaxBlockHeaderPayload))
	for i := range n {
		h := at.Header(start + i)
		_ = h.Serialize(raw) // a buffer does not fail
	}
	return raw.Bytes()
}

func subscribeHeaders(s *session, _ json.RawMessage) (header, error) {
	tip, err := read(s, func(at Snapshot) (header, error) { return tipOf(at), nil })
	if err != nil {
		return header{}, err
	}
	s.subscribed.tip = &tip
	// Every wallet begins with this call. Some ask for fees only when they are
	// about to pay, which is too late to fetch blocks for an estimate.
	_, err = s.server.fees.rates()
	return tip, err
}

func blockHeader(s *session, params json.RawMessage) (any, error) {
	var height, checkpoint count
	if err := bind(params, countParam("height", &height), countParam("cp_height", &checkpoint).orDefault()); err != nil {
		return nil, err
	}
	run, err := s.headerRun(int32(height), 1, int32(checkpoint))
	switch {
	case err != nil:
		return nil, err
	case run.Count == 0:
		return nil, failf(codeBadRequest, "height %d is above the tip", height)
	case run.checkpointProof == nil:
		return run.Hex, nil
	}
	return struct {
		Header hexBytes `json:"header"`
		*checkpointProof
	}{Header: run.Hex, checkpointProof: run.checkpointProof}, nil
}

func blockHeaders(s *session, params json.RawMessage) (headerRun, error) {
	var start, n, checkpoint count
	err := bind(params,
		countParam("start_height", &start), countParam("count", &n), countParam("cp_height", &checkpoint).orDefault())
	if err != nil {
		return headerRun{}, err
	}
	return s.headerRun(int32(start), int32(n), int32(checkpoint))
}

type headerRun struct {
	Count int32    `json:"count"`
	Hex   hexBytes `json:"hex"`
	Max   int      `json:"max"`
	*checkpointProof
}

// headerRun returns up to n headers and, unless checkpoint is zero, the proof of the last.
func (s *session) headerRun(start, n, checkpoint int32) (headerRun, error) {
	if err := s.server.checkpoints.prepare(s.ctx, checkpoint); err != nil {
		return headerRun{}, err
	}
	return read(s, func(at Snapshot) (headerRun, error) {
		n := max(min(n, maxHeaders, at.Height()-start+1), 0)
		run := headerRun{Count: n, Hex: rawHeaders(at, start, n), Max: maxHeaders}
		if checkpoint == 0 || n == 0 {
			return run, nil
		}
		last := start + n - 1
		if last > checkpoint || checkpoint > at.Height() {
			return run, failf(codeBadRequest, "cp_height must lie between the header's height, %d, and the tip's, %d",
				last, at.Height())
		}
		run.checkpointProof = s.server.checkpoints.prove(at, last, checkpoint)
		return run, nil
	})
}
